"""The `demo` command."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import ethobase
from ethobase.cli.app import app, say
from ethobase.errors import InputError

_MAX_WORKERS = 4


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The lab to make.")] = Path("demo"),
    study: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this study; by default all.")
    ] = None,
) -> None:
    """Simulate studies with planted effects, analyse them, and show what was found."""
    from joblib import cpu_count

    from ethobase.lab.settings import FILE_NAME
    from ethobase.simulate import demo as simulated

    studies = study or list(simulated.STUDIES)
    for name in studies:
        simulated.study_module(name)
    is_lab = (folder / FILE_NAME).exists()
    with ethobase.open(folder) if is_lab else ethobase.init(folder) as lab:
        if not (folder / simulated.FOLDER).exists() and not lab.query("sources").empty:
            fix = "Give the demo a new folder, so that simulated data stays apart."
            raise InputError("this lab holds data of its own", fix, folder)
        simulated.run_demo(lab, studies, workers=min(cpu_count(), _MAX_WORKERS))
        found = simulated.findings(lab, studies)
        for name, rows in found.groupby("study", sort=False):
            print(f"\n{name} (simulated)")
            for row in rows.itertuples():
                print(f"  {row.effect}: {'recovered' if row.recovered else 'NOT recovered'}")
                print(f"    planted  {row.planted}\n    found    {row.found}")
        say("\nDrawing the figures...")
        written = lab.report()
    say(f"Look around: cd {shlex.quote(str(folder))} && ethobase status && ethobase serve")
    say(f"The report is {written}")
