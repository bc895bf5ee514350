"""The application object, and what its commands share."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import ethobase

if TYPE_CHECKING:
    from ethobase.api import Lab

app = typer.Typer(
    help="The experiment database for labs that record brains during social behavior.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,  # they print local variables, and so could print a password
)


def _conditions(texts: list[str] | None) -> list[str] | None:
    if wrong := [text for text in texts or () if not set(text[1:]) & set("=<>")]:
        raise typer.BadParameter(f"{wrong[0]!r} is not a condition. Write COLUMN=VALUE.")
    return texts


WhereOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COL=VALUE",
        callback=_conditions,
        help="Also !=, <, <=, >, >= (in quotes), a,b for either and 4..11 for a range.",
    ),
]


def _print_version(asked: bool) -> None:
    if asked:
        print(ethobase.__version__)
        raise typer.Exit


@app.callback()
def _common(
    context: typer.Context,
    lab: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The lab. By default ETHOBASE_LAB, or the one above here."
        ),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    context.obj = lab


def open_lab(context: typer.Context) -> Lab:
    """The lab that the command is about, open until the command ends."""
    return context.with_resource(ethobase.open(context.obj))


def say(message: str) -> None:
    """A message for the user. Only data goes to standard output."""
    print(printable(message), file=sys.stderr)


def printable(text: str) -> str:
    """Text from files must not be able to steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
