"""Binding the table classes to a lab, and declaring the tables that it lacks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from datajoint.errors import AccessError
from datajoint.heading import Heading

from ethobase.errors import EthobaseError
from ethobase.lab.database import Database
from ethobase.schemas import grants
from ethobase.schemas.base import Schema, Table, all_tables, declaration_context, parts


def bind(database: Database) -> None:
    """Make every table class refer to this lab.

    A DataJoint schema activates once, and asks the server about each of its tables. This sets
    the same attributes without a query, so that opening is quick and a process can change labs.
    """
    database.make_default()
    connection = database.connection
    for schema in Schema.defined:
        # DataJoint looks here for the schemas that a cascading delete must search.
        connection.schemas.setdefault(database.schema_name(schema.name), schema)
    for schema, master in Schema.tables:
        context = declaration_context(master) | {master.__name__: master, "master": master}
        for table in (master, *parts(master)):
            if table is not master:
                table._master = master
            table.database = database.schema_name(schema.name)
            table._connection = connection
            table._heading = Heading(
                table_info={
                    "conn": connection,
                    "database": table.database,
                    "table_name": table.table_name,
                    "context": context,
                }
            )
            table._support = [table.full_table_name]
            table.declaration_context = context


def existing_tables(database: Database) -> set[tuple[str, str]]:
    """The schema and name of each table in the lab's own schemas."""
    names = [database.schema_name(schema.name) for schema in Schema.defined]
    marks = ",".join(["%s"] * len(names))
    query = "SELECT table_schema, table_name FROM information_schema.tables WHERE table_schema IN "
    return set(map(tuple, database.query(f"{query}({marks})", *names).fetchall()))


def declare_missing(database: Database) -> None:
    """Declare the bound tables that the lab lacks, with the job table of each computed one."""
    if not _missing(database):
        return
    with database.lock("declare"), _all_or_none(database):
        missing = _missing(database)
        for name in dict.fromkeys(table.database for table in missing):
            adapter = database.connection.adapter
            if not database.query(adapter.schema_exists_sql(name)).rowcount:
                database.query(adapter.create_schema_sql(name))
        for table in missing:
            if isinstance(table, type):
                table().declare(table().declaration_context)
            else:
                table.declare()
        grants.extend(database, missing)
        database.connection.dependencies.clear()


@contextmanager
def _all_or_none(database: Database) -> Iterator[None]:
    """One transaction on PostgreSQL, which DataJoint must not see: it would refuse to declare."""
    database.query("BEGIN")
    try:
        yield
    except BaseException as error:
        with suppress(Exception):
            database.query("ROLLBACK")
        # DataJoint follows a refusal with a query, which fails in the aborted transaction.
        if isinstance(error, AccessError) or isinstance(error.__context__, AccessError):
            raise EthobaseError(
                f"The lab lacks tables that {database.user!r} may not create. After an upgrade, "
                "the account that made the lab has to open it first."
            ) from None
        raise
    database.query("COMMIT")


def tables_and_jobs() -> list[Table]:
    jobs = [table.job_table() for table in all_tables() if hasattr(table, "job_table")]
    return [*all_tables(), *jobs]


def _missing(database: Database) -> list[Table]:
    existing = existing_tables(database)
    return [t for t in tables_and_jobs() if (t.database, t.table_name) not in existing]
