"""The Python interface. The command line is a thin layer over it."""

from __future__ import annotations

import atexit
import functools
import math
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ethobase.catalog import Catalog
from ethobase.errors import EthobaseError, InputError
from ethobase.filters import Where, as_filters
from ethobase.ingest import batch
from ethobase.ingest.options import Options
from ethobase.lab.database import Database
from ethobase.lab.settings import find_lab, read_settings
from ethobase.pipeline import executors, runner
from ethobase.pipeline.creation import create_database
from ethobase.pipeline.opening import activate, open_database
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.readers import all_readers
from ethobase.query import answers
from ethobase.query.export import Export, export
from ethobase.query.export_nwb import file_names
from ethobase.query.lineage import Lineage, lineage
from ethobase.query.models import model_file
from ethobase.query.single_trials import single_trials
from ethobase.query.status import Status, status
from ethobase.query.windows import window_dataset
from ethobase.runtime import collecting_less_often
from ethobase.schemas.base import Schema, Table
from ethobase.schemas.changes import changing, revision
from ethobase.toml_files import validated
from ethobase.upkeep import backup, delete, prune, removal, roles, verify
from ethobase.upkeep import migrate as migrating
from ethobase.upkeep import restore as restoring

if TYPE_CHECKING:
    import xarray

    from ethobase.methods.closed_loop import StreamingScorer
    from ethobase.upkeep.backup import Backup
    from ethobase.upkeep.removal import Removal
    from ethobase.upkeep.verify import Relocation, Verification
    from ethobase.web.figures.base import Figure

PathLike = str | os.PathLike[str]


class IncompleteResults(UserWarning):
    """A query left out results that are outdated, not computed, or not analysable."""


class Lab:
    """An open lab. It closes at the end of a `with` block, or of the program."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._cached: tuple[object, Plan] | None = None
        atexit.register(database.close)

    @property
    def folder(self) -> Path:
        return self._database.settings.folder

    def ingest(
        self,
        *paths: PathLike | Iterable[PathLike],
        replace: bool = False,
        dry_run: bool = False,
        check: bool = True,
        progress: bool = True,
        **options: Any,
    ) -> batch.IngestReport:
        """Store files and folders. `options` are the flags of `ethobase ingest`.

        A refused file does not stop the others. Unless `check` is false, an error that names
        each refused one is raised afterwards.
        """
        self._activate()
        listed = [[each] if isinstance(each, str | os.PathLike) else each for each in paths]
        if isinstance(options.get("skip"), str):
            options["skip"] = [options["skip"]]
        report = batch.ingest(
            [Path(path).expanduser() for some in listed for path in some],
            all_readers(),
            validated(Options, {k: v for k, v in options.items() if v is not None}),
            replace=replace,
            dry_run=dry_run,
            progress=progress,
        )
        if check and report.refused:
            raise batch.IngestError(report)
        return report

    def populate(
        self,
        *analyses: str,
        where: Where = None,
        workers: int = 1,
        scheduler: str | None = None,
        retrain: bool = False,
        check: bool = True,
        progress: bool = True,
        **columns: Any,
    ) -> runner.PopulateReport:
        """Compute what is missing or outdated, for all analyses and sessions or those named.

        `scheduler` is the address of a Dask cluster to compute on.
        `retrain` lets trained models take in the animals that arrived since. A failed job does
        not stop the others. Unless `check` is false, an error is raised afterwards.
        """
        if workers < 1:
            raise InputError(f"there cannot be {workers} workers", "Ask for 1 or more.")
        self._activate()
        filters = as_filters(where, **columns)
        executor = executors.executor_for(self._database, workers, scheduler)
        report = runner.populate(analyses, filters, executor, retrain=retrain, progress=progress)
        if check and report.failed:
            raise runner.PopulateError(report)
        return report

    def query(
        self,
        view: str | None = None,
        /,
        where: Where = None,
        by: str | Sequence[str] = (),
        **columns: Any,
    ) -> pd.DataFrame:
        """A view's current rows; with no view, the list of views.

        Filter with keywords (`sex="F"`, `region=["CA1", "CA3"]`, `frequency_hz="4..11"`) or with
        `where` (`["n_windows>=10"]`). `by` averages within each animal, then across animals.
        """
        if view is None:
            views = [(each.name, each.summary) for each in answers.all_views().values()]
            return pd.DataFrame(views, columns=["view", "holds"])
        with self._reading() as plan:
            groups = [by] if isinstance(by, str) else list(by or ())
            rows = answers.answer(plan, view, as_filters(where, **columns), groups)
        for note in rows.attrs["notes"]:
            warnings.warn(note, IncompleteResults, stacklevel=2)
        return rows

    def status(self) -> Status:
        """What is done, outdated, missing or failed, and why."""
        with self._reading() as plan:
            return status(plan)

    def lineage(self, view: str, /, where: Where = None, **columns: Any) -> Lineage:
        """The parameters, versions and files behind the rows that `query` would give."""
        with self._reading() as plan:
            return lineage(plan, view, as_filters(where, **columns))

    def figure(
        self, name: str, /, where: Where = None, by: str | None = None, **columns: Any
    ) -> Figure:
        """A matplotlib figure, to show or to `savefig`. Filter it as you would `query`.

        `by` compares the values of a column, such as sex, instead of the conditions.
        """
        from ethobase.web.figures.base import draw

        return draw(self, name, as_filters(where, **columns), by)

    def export(
        self, study: str, folder: PathLike | None = None, *, progress: bool = True
    ) -> Export:
        """Write what is behind a study's numbers to a new folder, and pin them against prune."""
        path = Path(folder or file_names([f"{study}-export"])[0]).expanduser().resolve()
        self._activate()
        with changing():  # no correction or prune comes between the tables and the pins
            return export(Plan(Catalog()), study, path, progress)

    def windows(
        self,
        session: str,
        analysis: str | None = None,
        *,
        series: str | None = None,
        measures: str | Sequence[str] = ("coherence", "granger"),
        start_s: float = -math.inf,
        stop_s: float = math.inf,
    ) -> xarray.Dataset:
        """The LFP features of each 1 s window of a session, and the conditions that it is in.

        It holds power, and those `measures` that were computed: "coherence", "cross" and
        "granger". Name the analysis and the series where there are several.
        """
        listed = [measures] if isinstance(measures, str) else measures
        with self._reading() as plan:
            return window_dataset(plan, session, analysis, series, listed, start_s, stop_s)

    def scorer(
        self,
        analysis: str | None = None,
        *,
        rate_hz: float,
        regions: Sequence[str | None] | None = None,
    ) -> StreamingScorer:
        """The streaming scorer of a closed-loop analysis. It needs no lab once it is made.

        `regions` names the region of each channel that will be pushed, or None for one to ignore.
        """
        from ethobase.query.scorer import streaming_scorer

        with self._reading() as plan:
            return streaming_scorer(plan, analysis, rate_hz, regions)

    def single_trials(
        self, session: str, relation: str = "spike_field", where: Where = None, **columns: Any
    ) -> xarray.DataArray:
        """A session's coupling by trial, pair, time and frequency.

        Narrow it by `source` and `target` region. Name the `analysis` where there are several,
        and for "direction" the `measure`: "gopdc" or "pdc".
        """
        filters = as_filters(where, session=[session], relation=relation, **columns)
        with self._reading() as plan:
            return single_trials(plan, filters)

    def report(self, output: PathLike | None = None, study: str | None = None) -> Path:
        """Write one self-contained HTML file, by default report.html in the lab's folder."""
        from ethobase.web.report import report

        path = Path(output).expanduser() if output else self.folder / "report.html"
        if not path.parent.is_dir():
            raise InputError("there is no such folder", "Make it first.", path.parent)
        path.write_text(report(self, study), encoding="utf-8")
        return path

    def export_model(self, analysis: str, file: PathLike, *, replace: bool = False) -> Path:
        """Write an electome analysis's model as `.npz`, which any lab can ingest."""
        path = Path(file).expanduser()
        with self._reading() as plan:
            content = model_file(plan, analysis)
        if path.exists() and not replace:
            raise InputError("it exists already", "Choose another name, or pass --replace.", path)
        path.write_bytes(content)
        return path

    def current(self, table: Table) -> Any:
        """A DataJoint table that has `task_id` or `entry_id`, without its superseded rows."""
        with self._reading() as plan:
            column = "task_id" if "task_id" in table.heading.names else "entry_id"
            if column == "task_id":
                ids = [task.id for scope in plan.scopes.values() for task in plan.tasks(scope)]
            else:
                ids = [entry.id for entry in plan.catalog.entries]
            listed = ",".join(f"'{each}'" for each in ids) or "NULL"  # hashes of our own
            return table & f"{column} IN ({listed})"

    def delete(
        self,
        view: str | None = None,
        /,
        *,
        subject: str | Iterable[str] = (),
        session: str | Iterable[str] = (),
        source: PathLike | Iterable[PathLike] = (),
        study: str | Iterable[str] = (),
        where: Where = None,
        yes: bool = False,
        dry_run: bool = False,
    ) -> Removal:
        """Remove animals, sessions, files or studies, with every result that rests on them.

        Give one selector. `where` selects sessions, or animals if `view` is "subjects". Unless
        `yes` is true, it shows what would go and asks; `is_done` says whether anything went.
        """
        self._activate()
        selection = delete.Selection(
            _listed(subject),
            _listed(session),
            _listed(source),
            _listed(study),
            as_filters(where),
            view,
        )
        remove = functools.partial(delete.remove_selected, selection)
        return removal.carry_out("delete", remove, bool(yes) or removal.ask, dry_run)

    def prune(self, *, yes: bool = False, dry_run: bool = False) -> Removal:
        """Remove superseded results and records. It asks only if rows of your own tables go too."""
        self._activate()
        confirm = bool(yes) or removal.ask_about_own_rows
        return removal.carry_out("prune", prune.remove_superseded, confirm, dry_run)

    def verify(self, *, check: bool = True, progress: bool = True) -> Verification:
        """Check recordings and stored objects. Unless `check` is false, a fault is an error."""
        self._activate()
        report = verify.verify(progress)
        if check and report.problems:
            raise EthobaseError(str(report))
        return report

    def relocate(self, *folders: PathLike, progress: bool = True) -> Relocation:
        """Find moved recordings by checksum, in these folders or else under the roots."""
        self._activate()
        return verify.relocate([Path(each).expanduser() for each in folders], progress)

    def backup(
        self,
        file: PathLike,
        *,
        raw: bool = False,
        replace: bool = False,
        check: bool = True,
        progress: bool = True,
    ) -> Backup:
        """Write one consistent archive, with the recordings if `raw`.

        It is written even if something is damaged. Unless `check` is false, an error then follows.
        """
        self._activate()
        report = backup.backup(Path(file).expanduser(), raw=raw, replace=replace, progress=progress)
        if check and report.problems:
            raise EthobaseError(str(report))
        return report

    def grant(self, user: str, role: str, *, new_password: str | None = None) -> None:
        """Make an account a reader, member, admin or none. With a password, create it first."""
        self._activate()
        roles.grant(user, role, new_password)

    def roles(self) -> dict[str, str]:
        """The role of each account that was given one."""
        self._activate()
        return roles.held()

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Lab:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Lab({str(self.folder)!r})"

    def _activate(self) -> None:
        # Read again, so that a long-lived process never plans with an old mains frequency.
        self._database.settings = read_settings(self.folder)
        activate(self._database)

    @contextmanager
    def _reading(self) -> Iterator[Plan]:
        """The plan of one consistent state of the lab, kept for as long as that lasts."""
        self._activate()
        with self._database.snapshot(), collecting_less_often():
            state = (revision(), self._database.settings, len(Schema.tables))
            if self._cached is None or self._cached[0] != state:
                self._cached = state, Plan(Catalog())
            yield self._cached[1]


def open(folder: PathLike | None = None) -> Lab:
    """Open a lab: this folder, else the one in ETHOBASE_LAB, else the nearest one upward."""
    return Lab(open_database(read_settings(find_lab(folder))))


def init(folder: PathLike, server: str | None = None, store: PathLike | None = None) -> Lab:
    """Make a lab and open it.

    Its database is in the folder, unless `server` is a URL; if that holds a lab, the folder joins
    it. Its arrays are in the folder, unless `store` is another folder or an s3:// URL.
    """
    path = Path(folder).expanduser().resolve()
    return Lab(create_database(path, server, os.fspath(store) if store else None))


def restore(
    file: PathLike,
    folder: PathLike,
    server: str | None = None,
    store: PathLike | None = None,
    *,
    progress: bool = True,
) -> Lab:
    """Open a backup in a new lab, made as by `init`, or in an empty one."""
    source, target = Path(file).expanduser(), Path(folder).expanduser().resolve()
    place = os.fspath(store) if store else None
    database, problems = restoring.restore(source, target, server, place, progress)
    for problem in problems:
        warnings.warn(f"already when the backup was made, {problem}", stacklevel=2)
    return Lab(database)


def migrate(folder: PathLike | None = None, *, progress: bool = True) -> migrating.Migrated:
    """Bring a lab to this version's format, after a backup. It is found as by `open`."""
    with closing(Database(read_settings(find_lab(folder)))) as database:
        return migrating.migrate(database, progress)


def _listed(names: PathLike | Iterable[PathLike]) -> list[str]:
    return [str(each) for each in ([names] if isinstance(names, str | os.PathLike) else names)]
