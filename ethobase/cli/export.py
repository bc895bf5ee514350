"""The `export` command."""

from pathlib import Path
from typing import Annotated

import typer

from ethobase.cli.app import app, open_lab, say


@app.command()
def export(
    context: typer.Context,
    study: Annotated[str, typer.Argument(metavar="STUDY", help="The name of a study.")],
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder; by default STUDY-export.")
    ] = None,
) -> None:
    """Write a study's tables, parameters, lineage, checksums and NWB files, and pin its results."""
    done = open_lab(context).export(study, output)
    for note in done.notes:
        say(f"Note: {note}")
    say(f"Exported to {done.folder}. Prune will keep its {len(done.results)} results.")
