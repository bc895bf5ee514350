"""Whole tables out of and into the database, in bounded memory.

On MySQL this has a connection of its own, through mysqlclient if that is installed.
"""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any, Protocol

from ethobase.errors import EthobaseError
from ethobase.lab import copying
from ethobase.lab.database import active
from ethobase.schemas.base import Table
from ethobase.upkeep.layout import Column, Name, quoted

Rows = Sequence[Sequence[Any]]


class Transfer(Protocol):
    """One transaction, in which JSON travels as text."""

    def read(self, table: Name, columns: Sequence[Column]) -> Iterator[Rows]: ...

    def write(self, table: Table, columns: Sequence[str], rows: Rows) -> None: ...


def _batch_rows(columns: Sequence[Column]) -> int:
    return 32 if any(column.is_bytes for column in columns) else 2000


def mysql_driver() -> str:
    return "MySQLdb" if importlib.util.find_spec("MySQLdb") else "pymysql"


@contextmanager
def transfer(driver: str | None = None) -> Iterator[Transfer]:
    """Reads see one state of the lab. Writes are kept only if the block ends without an error."""
    database = active()
    if database.is_postgres:
        with database.snapshot():
            yield _Postgres()
    else:
        with closing(_MySql(driver or mysql_driver())) as mysql:
            yield mysql
            mysql.connection.commit()


class _Postgres:
    def read(self, table: Name, columns: Sequence[Column]) -> Iterator[Rows]:
        names = (quoted(c.name) + "::text" * c.type.startswith("json") for c in columns)
        query = active().query
        query(f"DECLARE bulk NO SCROLL CURSOR FOR SELECT {', '.join(names)} FROM {table.sql}")
        while rows := query(f"FETCH {_batch_rows(columns)} FROM bulk").fetchall():
            yield rows
        query("CLOSE bulk")

    def write(self, table: Table, columns: Sequence[str], rows: Rows) -> None:
        copying.write(table, ", ".join(map(quoted, columns)), zip(*rows, strict=True))


class _MySql:
    def __init__(self, driver: str) -> None:
        address = active().address
        self._streaming = importlib.import_module(f"{driver}.cursors").SSCursor
        module = importlib.import_module(driver)
        is_pure = driver == "pymysql"
        tls: dict[str, Any] = {"ssl_disabled": True} if is_pure else {"ssl_mode": "DISABLED"}
        if address.use_tls:
            tls = {"ssl": {"check_hostname": False}} if is_pure else {"ssl_mode": "REQUIRED"}
        try:
            self.connection = module.connect(
                # To mysqlclient, localhost means the default socket, whatever the port.
                host="127.0.0.1" if address.host == "localhost" else address.host,
                port=address.port,
                user=address.user,
                password=address.password,
                charset="utf8mb4",
                sql_mode="STRICT_ALL_TABLES,NO_ZERO_DATE,NO_ZERO_IN_DATE",
                **tls,
            )
        except module.Error as error:
            raise EthobaseError(
                f"Cannot connect to {address.host} with {driver}: {error}"
            ) from None
        cursor = self.connection.cursor()
        cursor.execute("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        cursor.execute("SET SESSION net_write_timeout = 3600")  # the archive may be on a slow disk
        cursor.execute("START TRANSACTION WITH CONSISTENT SNAPSHOT")

    def read(self, table: Name, columns: Sequence[Column]) -> Iterator[Rows]:
        # A single-precision value would be sent with only six digits.
        names = (quoted(column.name) + " + 0e0" * (column.type == "float") for column in columns)
        with closing(self.connection.cursor(self._streaming)) as cursor:
            cursor.execute(f"SELECT {', '.join(names)} FROM {table.sql}", ())
            while rows := cursor.fetchmany(_batch_rows(columns)):
                yield rows

    def write(self, table: Table, columns: Sequence[str], rows: Rows) -> None:
        names, marks = ", ".join(map(quoted, columns)), ", ".join(["%s"] * len(columns))
        query = f"INSERT INTO {Name.of(table).sql} ({names}) VALUES ({marks})"
        self.connection.cursor().executemany(query, rows)

    def close(self) -> None:
        with suppress(Exception):
            self.connection.close()
