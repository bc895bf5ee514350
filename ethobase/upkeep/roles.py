"""`grant`: who may read, add to or delete from a lab on a server."""

from __future__ import annotations

import re
from typing import Any

from datajoint.errors import AccessError

from ethobase.errors import EthobaseError, InputError, suggest
from ethobase.lab import sql
from ethobase.lab.database import Database, active
from ethobase.schemas import Account, grants
from ethobase.schemas.binding import tables_and_jobs
from ethobase.schemas.changes import log_change

_ACCOUNT = re.compile(r"(\w[\w.-]{0,31})(@[\w.%:/-]{1,90})?", re.ASCII)
_NO_ACCOUNT = (1133, 1410)  # MariaDB's and MySQL's codes
_NOT_ALLOWED = (1045, 1227)
_TAKEN = (1396, "42710")


def grant(user: str, role: str, new_password: str | None) -> None:
    """Give an account a role in place of the one it had; `none` takes it away."""
    database = active()
    if role not in (*grants.ROLES, "none"):
        raise InputError(f"there is no role {role!r}", suggest(role, [*grants.ROLES, "none"]))
    if database.embedded:
        raise EthobaseError(
            "Roles need a lab on a server. Move this one with `ethobase backup FILE` and "
            "`ethobase restore FILE DIR --server URL`."
        )
    named = _ACCOUNT.fullmatch(user)
    if not named or (database.is_postgres and named[2]):
        raise InputError(f"{user!r} cannot name an account", "Write NAME, or NAME@HOST on MySQL.")
    if named[1] == database.user:
        raise InputError("you cannot change your own role", "Name another account.")
    if new_password == "":
        raise InputError("the password is empty", "Give the new account one.")
    user = user.removesuffix("@%")
    try:
        with database.lock("declare"), database.transaction():
            sql.delete(Account, account=[])  # only the owner may, so others are refused at once
            if new_password:
                _create(database, user, new_password)
            elif database.is_postgres and role != "none" and not grants.exists(database, user):
                raise _no_account(user)
            grants.revoke(database, user, tables_and_jobs())
            sql.delete(Account, account=user)
            if role != "none":
                grants.give(database, user, role, tables_and_jobs())
                sql.insert(Account, [{"account": user, "role": role}])
            log_change("grant", f"{user} has the role {role}")
    except EthobaseError:
        raise
    except Exception as error:
        raise _explained(error, user) from None


def held() -> dict[str, str]:
    return {row["account"]: row["role"] for row in sql.fetch(Account)}


def _create(database: Database, user: str, password: str) -> None:
    if database.is_postgres:
        database.query(f"CREATE ROLE {grants.account(database, user)} LOGIN PASSWORD %s", password)
    else:
        database.query(f"CREATE USER {grants.account(database, user)} IDENTIFIED BY %s", password)


def _no_account(user: str) -> InputError:
    return InputError(f"the server has no account {user!r}", "Pass --new to make one.")


def _explained(error: Any, user: str) -> EthobaseError:
    code = getattr(error, "pgcode", None) or (error.args[0] if error.args else None)
    if isinstance(error, AccessError) or code in _NOT_ALLOWED:
        return EthobaseError(
            "The server refused. Roles are given by the account that made the lab, which needs "
            "the right to grant, and for --new the right to make accounts."
        )
    if code in _NO_ACCOUNT:
        return _no_account(user)
    if code in _TAKEN:
        return InputError(f"the server has an account {user!r} already", "Leave out --new.")
    # Not its text, which may quote the password.
    return EthobaseError(f"The server refused, with {type(error).__name__} {code!s:.20}.")
