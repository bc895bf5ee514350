"""The commands that show results: figure, report and serve."""

import os
import warnings
from pathlib import Path
from typing import Annotated

import typer

import ethobase
from ethobase.cli.app import WhereOption, app, open_lab, say


@app.command()
def figure(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(help="Leave out to list the figures.")] = None,
    where: WhereOption = None,
    by: Annotated[
        str | None, typer.Option(metavar="COL", help="Compare by this, instead of by condition.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An .svg, .pdf or .png; by default NAME.pdf."),
    ] = None,
) -> None:
    """Draw a figure."""
    from ethobase.web.figures.base import FORMATS, all_figures

    if name is None:
        width = max(map(len, all_figures())) + 2
        for each in all_figures().values():
            print(f"{each.name:<{width}}{each.caption.partition('. ')[0].rstrip('.')}")
        return
    output = output or Path(f"{name}.pdf")
    if (ending := output.suffix.lower()[1:]) not in FORMATS:
        raise typer.BadParameter("end it in .svg, .pdf or .png", param_hint="--output")
    with warnings.catch_warnings(action="ignore", category=ethobase.IncompleteResults):
        drawn = open_lab(context).figure(name, where=where, by=by)
    output.write_bytes(drawn.as_bytes(ending))
    for note in drawn.notes:
        say(f"Note: {note}")
    say(f"Wrote {output}")


@app.command()
def report(
    context: typer.Context,
    study: Annotated[str | None, typer.Argument(help="Leave out for the whole lab.")] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default report.html in the lab.")
    ] = None,
) -> None:
    """Write one HTML file with figures, tables, exclusions and methods."""
    say(f"Wrote {open_lab(context).report(output, study=study)}")


@app.command()
def serve(
    context: typer.Context,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 8750,
    host: Annotated[
        str,
        typer.Option(help="Beyond loopback, readers need a token: ETHOBASE_TOKEN, or a new one."),
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name of this machine.")
    ] = None,
) -> None:
    """Show the lab as read-only web pages."""
    from ethobase.web.access import TOKEN_VARIABLE, access_for
    from ethobase.web.server import Server

    access = access_for(host, os.environ.get(TOKEN_VARIABLE), allow_host or ())
    lab = open_lab(context)
    server = Server(lab, host, port, access)
    say(f"Showing {lab.folder} at this address. Ctrl-C stops it.")
    print(server.address, flush=True)
    server.run()
