"""Where a lab's database is, and who connects to it."""

from __future__ import annotations

import getpass
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit, urlunsplit

from ethobase.errors import InputError

PASSWORD_FILE = ".password"
_BACKENDS = {
    "mysql": ("mysql", 3306),
    "mariadb": ("mysql", 3306),
    "postgresql": ("postgresql", 5432),
    "postgres": ("postgresql", 5432),
}
_FORMS = "Write mysql://USER@HOST[:PORT]/NAME or postgresql://USER@HOST[:PORT]/DATABASE."


@dataclass(frozen=True)
class Address:
    backend: str  # mysql or postgresql
    host: str
    port: int
    user: str
    password: str = field(repr=False)
    database: str | None  # PostgreSQL only
    prefix: str  # of the lab's schemas
    use_tls: bool = False


def split_password(url: str) -> tuple[str, str | None]:
    """The URL without its password, and the password if it had one."""
    scheme, _, rest = url.strip().partition("://")
    # At the last @, so that a password with /, # or @ in it never reaches a message.
    login, at, place = rest.rpartition("@")
    user, colon, password = login.partition(":")
    if not rest:
        raise InputError("the server is not a URL", _FORMS)
    return f"{scheme}://{user}{at}{place}", unquote(password) if colon else None


def keep_password(folder: Path, password: str) -> None:
    descriptor = os.open(folder / PASSWORD_FILE, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(password + "\n")


def server_address(url: str, folder: Path) -> Address:
    url, password = split_password(url)
    if password is not None:
        raise InputError("the server URL holds a password", "Move it to ETHOBASE_PASSWORD.")
    try:
        parts = urlsplit(url)
        backend, default_port = _BACKENDS[parts.scheme]
        port = parts.port or default_port
    except (KeyError, ValueError):
        raise InputError("the server URL is not understood", _FORMS) from None
    shown = urlunsplit(parts._replace(query=""))
    query = {key: values[-1] for key, values in parse_qs(parts.query).items()}
    if not parts.hostname or set(query) - {"prefix", "tls"}:
        raise InputError("not a server URL", f"{_FORMS} It may end in ?prefix=NAME&tls=on.", shown)
    name = unquote(parts.path.strip("/"))
    prefix = query.get("prefix") or (name if backend == "mysql" and name else "ethobase")
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", prefix):
        fix = "Use up to 40 lower-case letters, digits and underscores."
        raise InputError(f"{prefix!r} cannot name the lab's schemas", fix, shown)
    if query.get("tls", "off") not in ("on", "off"):
        raise InputError("tls is neither on nor off", "Write ?tls=on to require it.", shown)
    return Address(
        backend=backend,
        host=parts.hostname,
        port=port,
        user=os.environ.get("ETHOBASE_USER") or unquote(parts.username or getpass.getuser()),
        password=_password(folder),
        database=(name or "postgres") if backend == "postgresql" else None,
        prefix=prefix,
        use_tls=query.get("tls") == "on",
    )


def _password(folder: Path) -> str:
    for variable in ("ETHOBASE_PASSWORD", "DJ_PASS"):
        if variable in os.environ:
            return os.environ[variable]
    named = os.environ.get("ETHOBASE_PASSWORD_FILE")
    file = Path(named) if named else folder / PASSWORD_FILE
    if not named and not os.access(file, os.R_OK):
        return ""
    if file.stat().st_mode & 0o077:
        raise InputError("other users can read this password", "Run `chmod 600` on it.", file)
    return file.read_text(encoding="utf-8").rstrip("\r\n")
