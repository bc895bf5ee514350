"""`migrate`: bringing a lab to the format of this version, after a backup."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from datajoint.errors import AccessError

from ethobase.errors import EthobaseError
from ethobase.lab import settings, sql
from ethobase.lab.database import Database
from ethobase.lab.store import check_store
from ethobase.pipeline.analysis import all_analyses
from ethobase.pipeline.opening import activate, stored_format
from ethobase.schemas import LabState
from ethobase.schemas.binding import bind
from ethobase.schemas.changes import log_change, mark_changed, revision
from ethobase.upkeep import migrations
from ethobase.upkeep.backup import backup

BACKUPS = "backups"


@dataclass
class Migrated:
    format: int
    steps: list[str] = field(default_factory=list)
    backup: Path | None = None

    def __str__(self) -> str:
        saved = [f"The backup from before is {self.backup}."] if self.backup else []
        state = "now has" if self.steps else "is up to date, with"
        return "\n".join([*self.steps, *saved, f"The lab {state} format {self.format}."])


def migrate(database: Database, progress: bool) -> Migrated:
    report = Migrated(settings.FORMAT)
    all_analyses()
    database.connect()
    bind(database)
    stored_format(database)
    check_store(database.settings)
    with database.lock("records"):
        if pending := migrations.after(found := stored_format(database)):
            report.backup = _backup(database, found, progress)
        for step in pending:
            _apply(database, step)
            report.steps.append(f"{step.number}: {step.summary}")
        if pending:
            mark_changed()
    if database.settings.format != settings.FORMAT:
        settings.change_settings(database.settings.folder, {}, format=settings.FORMAT)
    activate(database)  # which declares new tables
    return report


def _backup(database: Database, found: int, progress: bool) -> Path:
    """The revision stays until the last step, so a second try keeps the first try's backup."""
    folder = database.settings.folder / BACKUPS
    folder.mkdir(exist_ok=True)
    ending = f"{revision()[:8]}.zip"
    earlier = sorted(folder.glob(f"format-*-{ending}"))
    path = folder / f"format-{found}-{ending}"
    return earlier[0] if earlier else backup(path, raw=False, progress=progress).path


def _apply(database: Database, step: migrations.Migration) -> None:
    try:
        with database.transaction():
            step.apply(database)
            bind(database)  # the columns may be others now
            sql.update(LabState, {"format": step.number})
            log_change("migrate", f"format {step.number}: {step.summary}")
    except AccessError:
        raise EthobaseError("Only the account that made the lab can migrate it.") from None
