"""Backup and restore of many rows on MySQL: mysqlclient beside PyMySQL."""

import importlib.util
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

import ethobase
from benchmarks.harness import Figure, timed
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.schemas import Bout
from ethobase.upkeep import bulk, layout

N_BOUTS = 200_000


def run(n_bouts: int = N_BOUTS) -> Iterator[Figure]:
    server = os.environ.get("ETHOBASE_TEST_MYSQL")
    if not server or not importlib.util.find_spec("MySQLdb"):
        print("Skipped: it needs the mysql extra, and a server in ETHOBASE_TEST_MYSQL.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with ethobase.init(folder / "lab", f"{server}/b{uuid.uuid4().hex[:10]}") as lab:
            try:
                (folder / "sessions.csv").write_text("session,subject\ns1,m1\n")
                bouts = "".join(f"s1,sniff,{n / 7:.4f},{n / 7 + 0.1:.4f}\n" for n in range(n_bouts))
                (folder / "labels.csv").write_text(f"session,behavior,start_s,stop_s\n{bouts}")
                lab.ingest(folder / "sessions.csv", folder / "labels.csv", progress=False)
                yield from _compare(n_bouts)
            finally:
                active().query("SET FOREIGN_KEY_CHECKS = 0")
                for schema in layout.own_schemas():
                    active().query(f"DROP DATABASE IF EXISTS `{schema}`")


def _compare(n_bouts: int) -> Iterator[Figure]:
    table = layout.Name.of(Bout)
    columns = layout.own_columns()[table]

    def read(driver: str) -> list[list[tuple]]:
        with bulk.transfer(driver) as source:
            return [list(rows) for rows in source.read(table, columns)]

    def write(driver: str) -> None:
        with bulk.transfer(driver) as target:
            for rows in batches:
                target.write(Bout, [column.name for column in columns], rows)

    batches = read("pymysql")
    assert sum(map(len, batches)) == n_bouts
    seconds = {}
    for driver in ("pymysql", "MySQLdb"):
        sql.delete(Bout)
        seconds["write", driver], _ = timed(lambda driver=driver: write(driver))
        seconds["read", driver], found = timed(lambda driver=driver: read(driver), repeats=2)
        assert found == batches
    for job in ("read", "write"):
        slow, fast = seconds[job, "pymysql"], seconds[job, "MySQLdb"]
        note = f"{n_bouts:,} bouts: mysqlclient {fast:.2f} s, PyMySQL {slow:.2f} s"
        yield Figure(
            f"Bulk {job} on MySQL, mysqlclient against PyMySQL", slow / fast, "×", note=note
        )
