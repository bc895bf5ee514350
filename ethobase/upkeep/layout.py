"""Tables as the server describes them, which covers users' own tables and older formats."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from ethobase.lab.database import active
from ethobase.schemas.base import Schema, Table

_POSTGRES_COLUMNS = """
    SELECT n.nspname, c.relname, a.attname, t.typname, col_description(c.oid, a.attnum)
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid
    JOIN pg_namespace n ON n.oid = c.relnamespace JOIN pg_type t ON t.oid = a.atttypid
    WHERE c.relkind = 'r' AND a.attnum > 0 AND NOT a.attisdropped AND n.nspname IN %s
    ORDER BY a.attnum"""
_MYSQL_COLUMNS = """
    SELECT table_schema, table_name, column_name, data_type, column_comment
    FROM information_schema.columns WHERE table_schema IN %s ORDER BY ordinal_position"""
_POSTGRES_LINKS = """
    SELECT k.conname, cn.nspname, c.relname, ca.attname, pn.nspname, p.relname, pa.attname
    FROM pg_constraint k CROSS JOIN unnest(k.conkey, k.confkey) AS pair(child, parent)
    JOIN pg_class c ON c.oid = k.conrelid JOIN pg_namespace cn ON cn.oid = c.relnamespace
    JOIN pg_class p ON p.oid = k.confrelid JOIN pg_namespace pn ON pn.oid = p.relnamespace
    JOIN pg_attribute ca ON ca.attrelid = c.oid AND ca.attnum = pair.child
    JOIN pg_attribute pa ON pa.attrelid = p.oid AND pa.attnum = pair.parent
    WHERE k.contype = 'f'"""
_MYSQL_LINKS = """
    SELECT constraint_name, table_schema, table_name, column_name,
        referenced_table_schema, referenced_table_name, referenced_column_name
    FROM information_schema.key_column_usage WHERE referenced_table_name IS NOT NULL"""


class Name(NamedTuple):
    schema: str
    table: str

    @classmethod
    def of(cls, table: Table) -> Name:
        return cls(table.database, table.table_name)

    @property
    def sql(self) -> str:
        return f"{quoted(self.schema)}.{quoted(self.table)}"

    @property
    def portable(self) -> str:
        """The same in every lab, whatever its prefix."""
        return f"{self.schema.rpartition('_')[2]}/{self.table}"

    def __str__(self) -> str:
        return f"{self.schema}.{self.table}"


class Column(NamedTuple):
    name: str
    type: str
    is_array: bool

    @property
    def is_bytes(self) -> bool:
        return self.type in ("bytea", "longblob")


@dataclass(frozen=True)
class Link:
    """A foreign key."""

    child: Name
    parent: Name
    columns: dict[str, str]  # the child's column for each of the parent's


def quoted(identifier: str) -> str:
    """For a query that has bound values, where a percent sign is doubled."""
    mark = '"' if active().is_postgres else "`"
    return mark + identifier.replace(mark, mark * 2).replace("%", "%%") + mark


def own_schemas() -> tuple[str, ...]:
    return tuple(active().schema_name(schema.name) for schema in Schema.defined)


def own_columns() -> dict[Name, list[Column]]:
    """Every table in the lab's schemas, except DataJoint's bookkeeping."""
    database = active()
    query = _POSTGRES_COLUMNS if database.is_postgres else _MYSQL_COLUMNS
    tables = defaultdict(list)
    for schema, table, name, kind, comment in database.query(query, own_schemas()).fetchall():
        if not table.startswith("~"):
            is_array = (comment or "").startswith(":<checked_npy@")
            tables[Name(schema, table)].append(Column(name, kind, is_array))
    return dict(sorted(tables.items()))


def links() -> dict[Name, list[Link]]:
    """The foreign keys that point at each table."""
    database = active()
    found: dict[tuple[str, Name], Link] = {}
    rows = database.query(_POSTGRES_LINKS if database.is_postgres else _MYSQL_LINKS).fetchall()
    for key, schema, table, column, parent_schema, parent, parent_column in rows:
        child = Name(schema, table)
        link = found.setdefault((key, child), Link(child, Name(parent_schema, parent), {}))
        link.columns[parent_column] = column
    by_parent = defaultdict(list)
    for link in found.values():
        by_parent[link.parent].append(link)
    return dict(by_parent)
