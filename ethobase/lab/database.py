"""A process's connection to one lab."""

from __future__ import annotations

import getpass
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import datajoint as dj
import datajoint.instance

from ethobase.errors import EthobaseError
from ethobase.ids import content_hash
from ethobase.lab import arrays
from ethobase.lab.credentials import PASSWORD_FILE, Address, server_address
from ethobase.lab.embedded import EmbeddedServer
from ethobase.lab.settings import Settings
from ethobase.lab.store import store_spec

_COLLATION = "CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"


class Database:
    """The connection, with transactions and locks that act alike on both kinds of server."""

    active: Database | None = None  # the lab that the table classes are bound to

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.embedded = (
            None
            if settings.database.server
            else EmbeddedServer(settings.folder, settings.database.postgres_major)
        )
        self.connection: Any = None
        self.checked_tables = 0  # how many table classes this connection is known to hold
        self._savepoints = 0

    def connect(self) -> bool:
        """Connect unless connected, restarting a dead embedded server. True if it had to."""
        if self.connection is not None and self.answers():
            return False
        self.address = self._address()
        self.connection = _connect(self.address)
        self._savepoints = 0
        return True

    def make_default(self) -> None:
        """Point DataJoint at this lab, so that users' own schemas and arrays live in it too."""
        datajoint.instance._singleton_connection = self.connection
        dj.config.stores[arrays.STORE] = store_spec(self.settings)
        dj.config.stores["default"] = arrays.STORE
        Database.active = self

    def close(self) -> None:
        if self.connection is not None:
            with suppress(Exception):
                self.connection.close()
            self.connection = None
        if self.embedded:
            self.embedded.leave()
        if Database.active is self:
            Database.active = None

    @property
    def is_postgres(self) -> bool:
        return self.address.backend == "postgresql"

    @property
    def user(self) -> str:
        """Who is working, for the record."""
        if not self.embedded:
            return self.address.user
        try:
            return getpass.getuser()
        except (KeyError, OSError):  # a container's user may have no name
            return str(os.getuid())

    def schema_name(self, name: str) -> str:
        return f"{self.address.prefix}_{name}"

    def query(self, text: str, *values: Any) -> Any:
        return self.connection.query(text, values)

    @contextmanager
    def transaction(self, *, commit: bool = True) -> Iterator[None]:
        """All or nothing. Inside another transaction, it is a savepoint."""
        connection = self.connection
        if connection._in_transaction:
            self._savepoints += 1
            name = f"SAVEPOINT level_{self._savepoints}"
            self.query(name)
            keep, undo = f"RELEASE {name}", f"ROLLBACK TO {name}"
        else:
            connection.start_transaction()
            keep, undo = "COMMIT", "ROLLBACK"
        try:
            yield
            self.query(keep if commit else undo)
        except BaseException:
            # A lost connection has rolled back by itself; the first error is the one to tell.
            with suppress(Exception):
                self.query(undo)
            raise
        finally:
            connection._in_transaction = keep != "COMMIT"

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Read one consistent state while others write."""
        if self.connection._in_transaction:
            yield
            return
        isolation = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
        if not self.is_postgres:
            self.query(isolation)
        with self.transaction():
            if self.is_postgres:
                self.query(isolation)
            yield

    @contextmanager
    def lock(self, name: str, *, wait: bool = True) -> Iterator[bool]:
        """Hold a lab-wide lock, and yield whether it was got. A dead holder releases it."""
        digest = content_hash(self.address.prefix, name)
        key: Any = int(digest[:15], 16) if self.is_postgres else digest
        if not self.is_postgres:
            take, release = f"GET_LOCK(%s, {10**7 if wait else 0})", "RELEASE_LOCK(%s)"
        else:
            take = "pg_advisory_lock(%s) IS NOT NULL" if wait else "pg_try_advisory_lock(%s)"
            release = "pg_advisory_unlock(%s)"
        held = bool(self.query(f"SELECT {take}", key).fetchone()[0])
        try:
            yield held
        finally:
            if held:
                with suppress(Exception):
                    self.query(f"SELECT {release}", key)

    def is_locked(self, name: str) -> bool:
        """Whether another connection holds the lock."""
        with self.lock(name, wait=False) as is_free:
            return not is_free

    def answers(self) -> bool:
        try:
            self.query("SELECT 1")
        except Exception:
            return False
        return True

    def _address(self) -> Address:
        if self.embedded:
            return self.embedded.join()
        return server_address(str(self.settings.database.server), self.settings.folder)


def active() -> Database:
    if Database.active is None:
        raise EthobaseError("No lab is open. Call ethobase.open(folder) first.")
    return Database.active


def _connect(address: Address) -> Any:
    logging.getLogger("datajoint").setLevel(logging.ERROR)
    # A silent reconnection would carry on without the locks that the old connection held.
    dj.config["database.reconnect"] = False
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "MariaDB is not officially supported")
            connection = dj.Connection(
                address.host,
                address.user,
                address.password,
                address.port,
                use_tls=address.use_tls,
                database_name=address.database or "",
                backend=address.backend,
            )
    except Exception as error:
        cause = " ".join(str(error).split())
        raise EthobaseError(
            f"Cannot connect to {address.host}:{address.port} as {address.user}: {cause}. Check "
            f"the server, and the password in ETHOBASE_PASSWORD or the lab's {PASSWORD_FILE} file."
        ) from None
    if address.backend == "mysql":
        # As on PostgreSQL: no gap locks, which would deadlock workers that insert side by side.
        connection.query("SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
        # Binary, or MySQL would take "é" for "e" and "CM" for "cm". Users' own schemas get it
        # too, since a foreign key needs the collation of its parent.
        create = connection.adapter.create_schema_sql
        connection.adapter.create_schema_sql = lambda name: f"{create(name)} {_COLLATION}"
    if connection.adapter.backend == "postgresql":
        # DataJoint creates a schema's enum again for each job table and ignores the error, which
        # would still abort the transaction that declares them.
        enums = connection.adapter.get_pending_enum_ddl
        connection.adapter.get_pending_enum_ddl = lambda schema: [
            f"DO $enum$ BEGIN {each}; EXCEPTION WHEN duplicate_object THEN NULL; END $enum$"
            for each in enums(schema)
        ]
    return connection
