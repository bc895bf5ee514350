"""The commands that look after a lab."""

import os
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import ethobase
from ethobase.cli.app import WhereOption, app, open_lab, printable, say

Owners = StrEnum("Owners", ["subjects", "sessions"])
Role = StrEnum("Role", ["reader", "member", "admin", "none"])
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show what would go, and remove nothing.")]


@app.command()
def delete(
    context: typer.Context,
    view: Annotated[
        Owners | None,
        typer.Argument(metavar="VIEW", help="What --where selects; by default sessions."),
    ] = None,
    subject: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="An animal, with its sessions.")
    ] = None,
    session: Annotated[list[str] | None, typer.Option(metavar="ID", help="A session.")] = None,
    source: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="What this file brought in.")
    ] = None,
    study: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A study; its sessions stay.")
    ] = None,
    where: WhereOption = None,
    yes: Yes = False,
    dry_run: DryRun = False,
) -> None:
    """Remove animals, sessions, files or studies, with their results. Asks first."""
    if sum(map(bool, (subject, session, source, study, where))) != 1 or (view and not where):
        raise typer.BadParameter("give one of --subject, --session, --source, --study and --where")
    removal = open_lab(context).delete(
        view,
        subject=subject or (),
        session=session or (),
        source=source or (),
        study=study or (),
        where=where,
        yes=yes,
        dry_run=dry_run,
    )
    _tell(removal, removal.is_done or dry_run)


@app.command()
def prune(context: typer.Context, yes: Yes = False, dry_run: DryRun = False) -> None:
    """Remove superseded results and records, and their stored objects."""
    removal = open_lab(context).prune(yes=yes, dry_run=dry_run)
    _tell(removal, removal.is_done or dry_run)


def _tell(removal: object, went_through: bool) -> None:
    say(str(removal) if went_through else "Nothing was removed. Answer y, or pass --yes.")
    raise typer.Exit(not went_through)


@app.command()
def verify(context: typer.Context) -> None:
    """Check every recording and stored object against its checksum."""
    report = open_lab(context).verify(check=False)
    say(str(report))
    raise typer.Exit(bool(report.problems))


@app.command()
def relocate(
    context: typer.Context,
    folders: Annotated[
        list[Path] | None, typer.Argument(metavar="FOLDER", help="By default, the roots.")
    ] = None,
) -> None:
    """Find moved recordings by their checksums."""
    report = open_lab(context).relocate(*folders or ())
    say(str(report))
    raise typer.Exit(bool(report.missing))


@app.command()
def backup(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The archive to write.")],
    raw: Annotated[bool, typer.Option("--raw", help="Include the recordings.")] = False,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite FILE.")] = False,
) -> None:
    """Write the lab to one archive. Others may go on working."""
    report = open_lab(context).backup(file, raw=raw, replace=replace, check=False)
    say(str(report))
    raise typer.Exit(bool(report.problems))


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An archive from backup.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new lab's folder.")],
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="As for init. By default, embedded.")
    ] = None,
    store: Annotated[str | None, typer.Option(metavar="PLACE", help="As for init.")] = None,
) -> None:
    """Open an archive in a new lab, on either kind of database."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        with ethobase.restore(file, folder, server, store) as lab:
            say(f"Restored the lab {lab.folder}")
    for warning in caught:
        if warning.category is UserWarning:
            say(f"warning: {warning.message}")


@app.command()
def migrate(context: typer.Context) -> None:
    """Bring the lab to this version's format, after a backup."""
    say(str(ethobase.migrate(context.obj)))


@app.command()
def grant(
    context: typer.Context,
    user: Annotated[
        str | None, typer.Argument(metavar="USER", help="Leave out to list the roles.")
    ] = None,
    role: Annotated[
        Role | None, typer.Argument(metavar="ROLE", help="What the account may do.")
    ] = None,
    new: Annotated[
        bool,
        typer.Option(
            "--new", help="Make the account, with a password typed in or ETHOBASE_NEW_PASSWORD."
        ),
    ] = False,
) -> None:
    """Make an account on the server a reader, member or admin of the lab."""
    if user is None:
        for account, held in open_lab(context).roles().items():
            print(printable(f"{account}\t{held}"))
        return
    if role is None:
        raise typer.BadParameter("name a role: reader, member, admin or none")
    password = os.environ.get("ETHOBASE_NEW_PASSWORD") if new else None
    if new and password is None:
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    open_lab(context).grant(user, role.value, new_password=password)
    say(f"{user} now has the role {role.value}.")
