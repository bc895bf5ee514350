"""Real labs for tests. Making one takes seconds, so they are emptied and used again."""

import os
import shutil
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

import ethobase
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.schemas import LabState
from ethobase.schemas.base import all_tables
from ethobase.schemas.changes import mark_changed

BACKENDS = ["postgresql", "mysql"]


def mysql_url():
    """The URL of a new lab on the test server."""
    server = os.environ.get("ETHOBASE_TEST_MYSQL")
    if not server:
        pytest.skip("set ETHOBASE_TEST_MYSQL to the URL of a MySQL server (see .ci/mariadb)")
    return f"{server}/t{uuid.uuid4().hex[:10]}"


def use(lab):
    """Make the table classes refer to this lab, and return its database."""
    lab._activate()
    return active()


def empty(lab):
    database = use(lab)
    with database.transaction():
        for table in reversed(all_tables()):
            if table is not LabState:
                sql.delete(table)
            if hasattr(table, "job_table"):
                sql.delete(table.job_table())
        mark_changed()
    for child in (lab.folder / "store").iterdir():
        if child.is_dir():
            shutil.rmtree(child)


def drop(lab):
    """Close a lab, and remove its schemas if they are on the test server."""
    database = use(lab)
    if not database.is_postgres:
        database.query("SET FOREIGN_KEY_CHECKS = 0")
        for (name,) in database.query("SHOW DATABASES").fetchall():
            if name.startswith(database.schema_name("")):
                database.query(f"DROP DATABASE `{name}`")
    lab.close()


class LabPool:
    def __init__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="test labs "))
        self._free = {backend: [] for backend in BACKENDS}
        self._all = []

    @contextmanager
    def borrow(self, backend="postgresql"):
        if not self._free[backend]:
            server = mysql_url() if backend == "mysql" else None
            self._all.append(ethobase.init(self._folder / str(len(self._all)), server))
            self._free[backend].append(self._all[-1])
        lab = self._free[backend].pop()
        settings = (lab.folder / "ethobase.toml").read_text()
        use(lab)
        try:
            yield lab
        finally:
            (lab.folder / "ethobase.toml").write_text(settings)
            empty(lab)
            self._free[backend].append(lab)

    def close(self):
        for lab in self._all:
            drop(lab)
        shutil.rmtree(self._folder)
