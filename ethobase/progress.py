"""Progress bars, on standard error."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_LOG_EVERY_S = 15


@contextmanager
def progress_bar(title: str, total: int, show: bool = True) -> Iterator[Callable[[str], None]]:
    """Yields a function to call with the name of each finished step."""
    console = Console(stderr=True, quiet=not show or not total)
    columns = [TextColumn(title, markup=False), BarColumn(), MofNCompleteColumn()]
    columns += [TimeElapsedColumn(), TextColumn("{task.description}", markup=False)]
    with Progress(*columns, console=console, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        logged = time.monotonic()

        def advance(step: str) -> None:
            nonlocal logged
            bar.update(task, advance=1, description=step[:40])
            # A log file cannot redraw a bar.
            if not console.is_interactive and time.monotonic() - logged > _LOG_EVERY_S:
                console.out(f"{title} {bar.tasks[0].completed:.0f}/{total}")
                logged = time.monotonic()

        yield advance
        bar.update(task, description="")
