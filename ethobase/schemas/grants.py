"""What each role may do to each table. The database enforces it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import pymysql

from ethobase.lab import sql
from ethobase.lab.database import Database
from ethobase.schemas.base import Table
from ethobase.schemas.lab import Account, LabState
from ethobase.schemas.source import Change, Provision, Source
from ethobase.schemas.study import Assignment, Pin

ROLES = ("reader", "member", "admin")
_HAD_NO_GRANT = (1141, 1147)


def privileges(role: str, table: Table) -> str:
    # Without REFERENCES, the servers hide a table's keys, and nobody can hang a table on it.
    reading = "SELECT, REFERENCES"
    if role == "reader" or table is Account:
        return reading
    if table is LabState:
        return f"{reading}, UPDATE"
    if table is Change:  # nobody rewrites the log
        return f"{reading}, INSERT"
    if role == "admin" or table in (Assignment, Pin) or table.table_name.startswith("~"):
        return f"{reading}, INSERT, UPDATE, DELETE"
    is_bookkeeping = table in (Provision, Source) or hasattr(table, "job_table")
    return f"{reading}, INSERT" + ", UPDATE" * is_bookkeeping


def account(database: Database, user: str) -> str:
    """An account's checked name as SQL."""
    if database.is_postgres:
        return f'"{user}"'
    name, _, host = user.partition("@")
    return f"'{name}'@'{host or '%'}'".replace("%", "%%")


def exists(database: Database, user: str) -> bool:
    """On PostgreSQL. MySQL does not show its accounts to everyone."""
    return bool(database.query("SELECT 1 FROM pg_roles WHERE rolname = %s", user).fetchall())


def give(database: Database, user: str, role: str, tables: Sequence[Table]) -> None:
    to = account(database, user)
    if database.is_postgres:
        for schema in {table.database for table in tables}:
            database.query(f'GRANT USAGE ON SCHEMA "{schema}" TO {to}')
    elif "mariadb" in database.query("SELECT VERSION()").fetchone()[0].lower():
        # Or a misspelt name would become an account with no password.
        database.query("SET SESSION sql_mode = CONCAT(@@sql_mode, ',NO_AUTO_CREATE_USER')")
    for table in tables:
        database.query(f"GRANT {privileges(role, table)} ON {table.full_table_name} TO {to}")


def revoke(database: Database, user: str, tables: Sequence[Table]) -> None:
    if database.is_postgres and not exists(database, user):
        return
    for table in tables:
        try:
            database.query(f"REVOKE ALL ON {table.full_table_name} FROM {account(database, user)}")
        except pymysql.OperationalError as error:
            if error.args[0] not in _HAD_NO_GRANT:
                raise
    for schema in {table.database for table in tables} if database.is_postgres else ():
        database.query(f'REVOKE ALL ON SCHEMA "{schema}" FROM {account(database, user)}')


def extend(database: Database, tables: Sequence[Table]) -> None:
    """Give everyone their role on tables that were just declared."""
    for row in sql.fetch(Account):
        if not database.is_postgres or exists(database, row["account"]):
            with suppress(pymysql.OperationalError):  # the account was dropped since
                give(database, row["account"], row["role"], tables)
