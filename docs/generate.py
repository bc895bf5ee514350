"""Writes docs/reference from the code. Run it with `make docs`."""

from __future__ import annotations

import enum
import inspect
import json
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import typer
from pydantic import BaseModel

import ethobase
from ethobase import schemas
from ethobase.cli import app
from ethobase.pipeline import Analysis, Result, Schema
from ethobase.pipeline.analysis import all_analyses
from ethobase.pipeline.views import View
from ethobase.query.answers import all_views
from ethobase.schemas.base import Table, parts

FOLDER = Path(__file__).parent / "reference"
NOTICE = "`make docs` writes this page from the code."
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def analyses() -> list[Analysis]:
    """Ours by kind, without those of other packages."""
    ours = [each for each in all_analyses().values() if _is_ours(each.plan)]
    return sorted(ours, key=lambda each: each.kind)


def record_views() -> list[View]:
    of_results = {view for each in all_analyses().values() for view in each.views}
    return [view for view in all_views().values() if view not in of_results]


def view_columns(lab: ethobase.Lab) -> dict[str, list[str]]:
    """The columns of each view in an empty lab."""
    views = [*record_views(), *(view for each in analyses() for view in each.views)]
    return {name: list(lab.query(name)) for name in dict.fromkeys(view.name for view in views)}


def public_tables() -> list[tuple[str, Table]]:
    """Each master table with the name of its schema, in an order that imports do not change."""
    found = [
        (schema.name, table)
        for schema, table in Schema.tables
        if _is_ours(table) and (issubclass(table, Result) or table.__name__ in schemas.__all__)
    ]
    return sorted(found, key=lambda each: (each[0], each[1].__name__))


def commands() -> dict[str, Any]:
    return dict(typer.main.get_command(app).commands)  # type: ignore[attr-defined]


def choices(command: Any, parameter: Any) -> list[str]:
    """The values that an argument or a flag may have, if they are fixed."""
    declared = inspect.signature(command.callback, eval_str=True).parameters[parameter.name]
    kinds = [declared.annotation]
    for kind in kinds:
        if isinstance(kind, enum.EnumType):
            return [member.value for member in kind]
        kinds += get_args(kind)
    return []


def is_flag(parameter: Any) -> bool:
    return parameter.opts[0].startswith("-")


def parameters_page() -> Iterator[str]:
    yield f"# Parameters\n\n{NOTICE}"
    yield (
        "These are the keys of an `[analyses.NAME]` table in a [study file](../studies.md), by its "
        "`kind`. A key with no default may be left out unless it is marked required."
    )
    yield " · ".join(f"[{each.kind}](#{each.kind})" for each in analyses())
    for analysis in analyses():
        yield f"## {analysis.kind}\n\n{analysis.summary}"
        yield f"Views: {_names(view.name for view in analysis.views)}."
        schema = analysis.parameters.model_json_schema()
        yield _keys(schema, analysis.parameters, analysis.presets)
        for name, nested in schema.get("$defs", {}).items():
            yield f"Keys of {_words(name)}:\n\n{_keys(nested, None, {})}"


def views_page(columns: Mapping[str, Sequence[str]]) -> Iterator[str]:
    yield f"# Views\n\n{NOTICE}"
    yield (
        "[Queries](../queries.md) explains filters and `--by`, which averages the columns in "
        "**bold** and gives the proportions of one in *italics*. Your files add columns of their "
        "own to `subjects`, `sessions`, `units` and `trials`. Results also have `study` and "
        "`analysis`."
    )
    sections = {"Records and jobs": record_views()}
    sections |= {f"Results of `{each.kind}`": list(each.views) for each in analyses()}
    for title, views in sections.items():
        rows = []
        for view in views:
            marks = dict.fromkeys(view.measures, "**") | {view.category: "*"}
            own = [n for n in columns[view.name] if not (view.table and n in ("study", "analysis"))]
            listed = ", ".join(f"{marks.get(n, '')}{n}{marks.get(n, '')}" for n in own)
            rows.append([f"`{view.name}`", view.summary, listed])
        yield f"## {title}\n\n{_table(['View', 'Holds', 'Columns'], rows)}"


def commands_page() -> Iterator[str]:
    yield f"# Commands\n\n{NOTICE}"
    yield (
        "A command finds its lab by `ethobase --lab DIR COMMAND`, else by `ETHOBASE_LAB`, else "
        "upward from the working directory. Data goes to standard output and messages to standard "
        "error. The exit code is 0 on success, 1 when an input is refused or a job fails, and 2 "
        "for a wrong call. `ethobase --version` prints the version."
    )
    yield " · ".join(f"[{name}](#{name})" for name in commands())
    for name, command in commands().items():
        usage, rows = [f"ethobase {name}"], []
        for each in command.params:
            word = each.metavar or each.name.upper()
            if is_flag(each):
                value = "" if each.is_flag else f" {word.rstrip('_')}"
                word = f"{', '.join(each.opts)}{value}{' ...' * each.multiple}"
            else:
                word = word.strip("[].") + "..." * (each.nargs == -1)
                usage.append(word if each.required else f"[{word}]")
            facts = [each.help or ""]
            if values := choices(command, each):
                facts.append(f"One of {_names(values)}.")
            if each.default is not None and each.default is not False:
                facts.append(f"By default `{each.default}`.")
            rows.append([f"`{word}`", " ".join(facts).strip()])
        yield f"## {name}\n\n`{' '.join(usage)}`\n\n{command.help}"
        if rows:
            yield _table(["Argument or flag", "Meaning"], rows)


def schema_page() -> Iterator[str]:
    computed = [each for each in public_tables() if issubclass(each[1], Result)]
    recorded = [each for each in public_tables() if each not in computed]
    yield f"# Schema\n\n{NOTICE}"
    yield (
        "Arrows are foreign keys, from parent to child. [The architecture](../architecture.md) "
        "explains entries and tasks. Tables for bookkeeping are internal, and left out."
    )
    yield "\n".join(["```mermaid", "flowchart LR", *_diagram(recorded), "```"])
    yield "## Records\n\nThese are in `ethobase.schemas`. Each key is in **bold**."
    rows = [
        [schema, f"`{name}`", _columns(table)]
        for schema, master in recorded
        for name, table in with_parts(master).items()
    ]
    yield _table(["Schema", "Table", "Columns"], rows)
    yield (
        "## Results\n\nThese are in `ethobase.pipeline`. Each has one row for each task, with the "
        f"columns {_columns(computed[0][1])}. Its parts hold the numbers, which the "
        "[views](views.md) show."
    )
    rows = [
        [schema, f"`{table.__name__}`", _names(part.__name__ for part in parts(table))]
        for schema, table in computed
    ]
    yield _table(["Schema", "Table", "Parts"], rows)


def with_parts(master: Table) -> dict[str, Table]:
    name = master.__name__
    return {name: master} | {f"{name}.{part.__name__}": part for part in parts(master)}


def pages(columns: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The text of each file. A lab must be open, and `columns` is from `view_columns`."""
    blocks = {
        "parameters.md": parameters_page(),
        "views.md": views_page(columns),
        "commands.md": commands_page(),
        "schema.md": schema_page(),
    }
    return {name: "\n\n".join(page) + "\n" for name, page in blocks.items()}


def as_toml(value: Any) -> str:
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        inner = ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items())
        return f"{{ {inner} }}" if inner else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _keys(schema: Any, model: type[BaseModel] | None, presets: Mapping[str, Any]) -> str:
    rows = []
    for key, field in schema["properties"].items():
        default = field.get("default")
        if model and not model.model_fields[key].is_required():
            default = model.model_fields[key].get_default(call_default_factory=True)
        stated = "required" if key in schema.get("required", ()) else _value(default)
        in_presets = [_value(each.get(key, default)) for each in presets.values()]
        in_presets = ["" if each == stated else each or "none" for each in in_presets]
        rows.append([f"`{key}`", _type(field), stated, *in_presets, field.get("description", "")])
    titles = [f"Preset `{name}`" for name in presets]
    return _table(["Key", "Type", "Default", *titles, "Meaning"], rows)


def _value(value: Any) -> str:
    return "" if value is None or value in ((), [], {}) else f"`{as_toml(value)}`"


def _type(field: Any) -> str:
    """A JSON schema in words."""
    if "$ref" in field:
        return _words(field["$ref"].rpartition("/")[2])
    if options := field.get("anyOf") or field.get("oneOf"):
        return " or ".join(_type(each) for each in options if each.get("type") != "null")
    if values := field.get("enum") or [field[key] for key in ("const",) if key in field]:
        return " or ".join(map(_value, values))
    kind = field.get("type", "any")
    if kind == "array":
        inner = field.get("prefixItems") or [field.get("items", {})]
        return f"[{', '.join(map(_type, inner))}{'' if 'prefixItems' in field else ', ...'}]"
    if kind == "object":
        values = field.get("additionalProperties")
        return f"table of {_type(values)}" if isinstance(values, dict) else "table"
    bounds = ", ".join(f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if key in field)
    return f"{_TYPES.get(kind, kind)} {bounds}".strip()


def _diagram(tables: Sequence[tuple[str, Table]]) -> Iterator[str]:
    for schema in dict.fromkeys(schema for schema, _ in tables):
        yield f"  subgraph schema_{schema} [{schema}]"
        yield from (f"    {table.__name__}" for own, table in tables if own == schema)
        yield "  end"
    edges = {
        (parent, master.__name__)
        for _, master in tables
        for table in (master, *parts(master))
        for parent in re.findall(r"^\s*->\s*(?:\[.*?\]\s*)?([A-Z]\w*)", table.definition, re.M)
    }
    yield from (f"  {parent} --> {child}" for parent, child in sorted(edges))
    yield "  Task --> results[[every computed table]]"


def _columns(table: Table) -> str:
    key = table.heading.primary_key
    return ", ".join(f"**{name}**" if name in key else name for name in table.heading.names)


def _table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(' '.join(cell.replace('|', '&#124;').split()) for cell in cells)} |"

    return "\n".join([line(titles), "|---" * len(titles) + "|", *map(line, rows)])


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _words(class_name: str) -> str:
    return f"*{re.sub('(?<=.)(?=[A-Z])', ' ', class_name).lower()}*"


def _is_ours(thing: Any) -> bool:
    return thing.__module__.startswith("ethobase.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ethobase.init(Path(folder) / "lab") as empty:
        FOLDER.mkdir(exist_ok=True)
        for file, text in pages(view_columns(empty)).items():
            (FOLDER / file).write_text(text, encoding="utf-8")
