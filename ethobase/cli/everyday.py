"""The commands of daily work: init, ingest, populate, status, query, lineage and template."""

import inspect
import shlex
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import typer
from pydantic import ValidationError

import ethobase
from ethobase.cli.app import WhereOption, app, open_lab, printable, say
from ethobase.ingest.options import Options

TableFormat = StrEnum("TableFormat", ["table", "csv", "json", "parquet"])
LineageFormat = StrEnum("LineageFormat", ["tree", "json", "prov", "mermaid"])
_METAVARS = {
    "subject": "ID",
    "session": "ID",
    "kind": "KIND",
    "skip": "PART",
    "column": "OURS=THEIRS",
    "fps": "NUMBER",
    "date_order": "ORDER",
    "decimal": "SIGN",
    "time_cells": "FORM",
    "time_unit": "UNIT",
    "behavior": "COL",
    "threshold": "NUMBER",
    "features": "FILE",
}


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The lab's folder.")],
    server: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="mysql://USER@HOST/NAME or postgresql://USER@HOST/DATABASE"
        ),
    ] = None,
    store: Annotated[
        str | None,
        typer.Option(metavar="PLACE", help="For arrays: a shared folder, or s3://BUCKET/PREFIX."),
    ] = None,
) -> None:
    """Make a lab, with its own database unless a server is given."""
    with ethobase.init(folder, server, store) as lab:
        say(f"Made the lab {lab.folder}")
        if server and (animals := len(lab.query("subjects"))):
            say(f"It joins the lab on that server, which has {animals} animals.")
        if (lab.folder / ".password").exists():
            say("The password is in its file .password, which only you can read.")
        say(f"Next: cd {shlex.quote(str(folder))} && ethobase ingest FILES")


def _with_reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the command a flag for each field of Options, in place of its `**options`."""
    signature = inspect.signature(command)
    parameters = list(signature.parameters.values())[:-1]
    for name, field in Options.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        repeats = any(get_origin(kind) in (tuple, list, dict) for kind in kinds)
        kind: Any = bool if bool in kinds else list[str] if repeats else str
        flag = typer.Option(
            f"--{name.replace('_', '-')}",
            metavar=_METAVARS.get(name, "NAME"),
            help=field.description,
        )
        annotation = Annotated[kind | None, flag]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def _reader_options(flags: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value not in (None, [], ())}
    for name, value in given.items():
        if get_origin(Options.model_fields[name].annotation) is dict:
            if not all("=" in pair for pair in value):
                raise typer.BadParameter("write OURS=THEIRS", param_hint=f"--{name}")
            given[name] = dict(pair.split("=", 1) for pair in value)
    try:
        Options(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = f"--{fault['loc'][0]}".replace("_", "-")
        raise typer.BadParameter(fault["msg"], param_hint=flag) from None
    return given


@app.command()
@_with_reader_options
def ingest(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH", readable=False, help="Files, and folders to search."),
    ],
    replace: Annotated[bool, typer.Option("--replace", help="Accept corrections.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check, and store nothing.")] = False,
    **options: Any,
) -> None:
    """Store NWB files, sheets, labels and study files."""
    stated = _reader_options(options)
    report = open_lab(context).ingest(
        paths, replace=replace, dry_run=dry_run, check=False, **stated
    )
    for file in report.files:
        if file.status not in ("refused", "unchanged"):
            say(f"{file.status} {file.path.name} ({file.kind}): {file.message}")
            for warning in file.warnings:
                say(f"  warning: {warning}")
            if file.not_imported:
                say(f"  not imported: {'; '.join(file.not_imported)}")
    for file in report.refused:
        say(f"refused {file.message}")
    counts = [f"{n} {status}" for status, n in Counter(f.status for f in report.files).items()]
    if report.passed_over:
        counts.append(f"{len(report.passed_over)} passed over (hidden, labs, or of no known kind)")
    say(f"{', '.join(counts) or 'No files found'}.{' Dry run: nothing was stored.' * dry_run}")
    raise typer.Exit(bool(report.refused))


@app.command()
def populate(
    context: typer.Context,
    analyses: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ANALYSIS", help="A name, kind, study or STUDY.NAME; by default all."
        ),
    ] = None,
    where: WhereOption = None,
    workers: Annotated[int, typer.Option(min=1, metavar="N", help="Processes to compute in.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None,
    retrain: Annotated[
        bool, typer.Option("--retrain", help="Train new models, with the animals added since.")
    ] = False,
) -> None:
    """Compute whatever is missing or outdated."""
    report = open_lab(context).populate(
        *analyses or (),
        where=where,
        workers=workers,
        scheduler=scheduler,
        retrain=retrain,
        check=False,
    )
    for name, reason in report.skipped.items():
        say(f"not analysable: {name}: {reason}")
    for name, cause in report.failed.items():
        say(f"failed: {name}: {cause}")
    trouble = f", {len(report.failed)} failed, {report.waiting} wait on those" * bool(report.failed)
    say(f"{report.computed} computed, {report.up_to_date} up to date{trouble}.")
    if not (report.computed or report.up_to_date or report.failed or report.skipped):
        hint = (
            "Compare --where with `ethobase query sessions`." if where else "See `ethobase status`."
        )
        say(f"No session has data to analyse. {hint}")
    raise typer.Exit(bool(report.failed))


@app.command()
def status(context: typer.Context) -> None:
    """Show what is done, outdated, missing or failed, and why."""
    print(printable(str(open_lab(context).status())))


@app.command()
def query(
    context: typer.Context,
    view: Annotated[
        str | None, typer.Argument(metavar="VIEW", help="Leave out to list the views.")
    ] = None,
    where: WhereOption = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COL", help="Average across animals, by this column."),
    ] = None,
    format_: Annotated[
        TableFormat | None, typer.Option("--format", help="By default as --output ends, or table.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv, .json, .parquet or .txt.")
    ] = None,
) -> None:
    """Print a view's current rows, or their average across animals."""
    from ethobase.query.formats import FORMATS, as_bytes

    if view is None and (where or by):
        raise typer.BadParameter("name a view before --where and --by; `ethobase query` lists them")
    ending = output.suffix.lower()[1:] if output else ""
    if not format_ and ending not in (*FORMATS, "txt", ""):
        fix = "end it in .csv, .json, .parquet or .txt, or add --format"
        raise typer.BadParameter(fix, param_hint="--output")
    chosen = format_ or (ending if ending in FORMATS else "table")
    if chosen == "parquet" and not output and sys.stdout.isatty():
        raise typer.BadParameter("parquet is not text; add --output FILE", param_hint="--format")
    groups = [name.strip() for each in by or () for name in each.split(",")]
    with warnings.catch_warnings(action="ignore", category=ethobase.IncompleteResults):
        rows = open_lab(context).query(view, where=where, by=groups)
    content = as_bytes(rows, chosen)
    if output:
        output.write_bytes(content)
        say(f"Wrote {len(rows)} rows to {output}")
    else:
        sys.stdout.buffer.write(content)
        sys.stdout.flush()
    for note in rows.attrs.get("notes", ()):
        say(f"Note: {note}")
    if rows.empty and not where:
        say("The view has no rows yet.")
    elif rows.empty:
        is_by_animal = groups or "subject" in rows
        hint = f" `ethobase query {view} --by COL` shows the values of a column."
        say(f"No rows match.{hint if is_by_animal else ''}")


@app.command()
def lineage(
    context: typer.Context,
    view: Annotated[str, typer.Argument(metavar="VIEW", help="As for query.")],
    where: WhereOption = None,
    format_: Annotated[
        LineageFormat, typer.Option("--format", help="prov is W3C PROV-JSON.")
    ] = LineageFormat.tree,
) -> None:
    """Trace a view's rows to their parameters, versions and files."""
    print(printable(open_lab(context).lineage(view, where=where).render(format_)))


@app.command()
def template(
    kind: Annotated[
        str | None, typer.Argument(metavar="KIND", help="Leave out to list the kinds.")
    ] = None,
) -> None:
    """Print a sheet or study file to fill in."""
    from ethobase.ingest.batch import reader_of
    from ethobase.pipeline.readers import all_readers

    readers = [reader for reader in all_readers() if reader.template]
    if kind:
        print(reader_of(kind, readers).template, end="")
    else:
        print("\n".join(f"{reader.kind:<16}{reader.summary}" for reader in readers))
