import pytest

from ethobase.catalog import Catalog, SessionInfo
from ethobase.ingest.labels import READERS
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context
from ethobase.schemas import Bout, LabelSet


class Read:
    """What a reader made of a file."""

    def __init__(self, kind, reading):
        self.kind, self.records = kind, reading.records
        self.warnings, self.not_imported = " ".join(reading.warnings), reading.not_imported
        self.sets = {(r.session, r.name): r for r in self.records if LabelSet in r.rows}

    def rows(self, table):
        return [row for record in self.records for row in record.rows.get(table, ())]

    def bouts(self, *more):
        names = ("behavior", "start_s", "stop_s", *more)
        return [tuple(row[name] for name in names) for row in self.rows(Bout)]


@pytest.fixture
def read(write):
    """Reads a path or a text, by content and without a database, in a lab of three sessions."""
    catalog = Catalog()
    catalog.entries = []
    owners = {"m1_day1": "m1", "m1_day2": "m1", "m2_day1": "m2"}
    catalog.sessions = {s: SessionInfo(s, animal, None, 3000, {}) for s, animal in owners.items()}

    def read(file, name="scored.csv", session="m1_day1", **flags):
        path = write(name, file) if isinstance(file, str) else file
        options = Options(session=session, **flags)
        (reader,) = [each for each in READERS if each.recognises(path, options)]
        return Read(reader.kind, reader.read(path, Context(options, catalog, "UTC")))

    return read
