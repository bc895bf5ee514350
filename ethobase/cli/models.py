"""The `export-model` command."""

from pathlib import Path
from typing import Annotated

import typer

from ethobase.cli.app import app, open_lab, say


@app.command()
def export_model(
    context: typer.Context,
    analysis: Annotated[
        str, typer.Argument(metavar="ANALYSIS", help="An electome analysis, as NAME or STUDY.NAME.")
    ],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The .npz file to write.")],
    replace: Annotated[bool, typer.Option("--replace", help="Write over the file.")] = False,
) -> None:
    """Write an electome model to a file that any lab can ingest."""
    open_lab(context).export_model(analysis, file, replace=replace)
    say(f"Wrote {file}.")
