"""Who may read the pages: the right Host header, and the token if there is one."""

from __future__ import annotations

import hmac
import ipaddress
import re
import secrets
import socket
from collections.abc import Iterable
from dataclasses import dataclass

import psutil

from ethobase.errors import InputError

TOKEN_VARIABLE = "ETHOBASE_TOKEN"
_TOKEN = re.compile(r"[\w.~-]{16,200}", re.ASCII)
_HOST_HEADER = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[\w.-]+))(?::\d{1,5})?", re.ASCII)


@dataclass(frozen=True)
class Access:
    hosts: frozenset[str] = frozenset({"localhost", "127.0.0.1", "::1"})
    token: str | None = None

    def knows(self, host_header: str) -> bool:
        """A page elsewhere can point its own name at this machine, but cannot fake this header."""
        match = _HOST_HEADER.fullmatch(host_header.lower())
        return match is not None and (match["v6"] or match["name"]) in self.hosts

    def accepts(self, token: str | None) -> bool:
        return not self.token or hmac.compare_digest(self.token.encode(), (token or "").encode())


def access_for(host: str, token: str | None = None, names: Iterable[str] = ()) -> Access:
    """The rules for listening on `host`. If others can reach it, a missing token is made up."""
    if token and not _TOKEN.fullmatch(token):
        fix = f"Give {TOKEN_VARIABLE} 16 to 200 letters and digits, or unset it to get one."
        raise InputError("the token is too short or has unusual signs", fix)
    further = {name.lower() for name in names}
    hosts = Access().hosts | further | ({host.lower()} - {"0.0.0.0", "::"})
    if not is_loopback(host):
        own = [each.address for card in psutil.net_if_addrs().values() for each in card]
        hosts |= {socket.gethostname().lower(), *(each.partition("%")[0] for each in own)}
    # A further name on loopback means a proxy in front, which others can reach.
    is_shared = bool(further) or not is_loopback(host)
    return Access(hosts, token or (secrets.token_urlsafe(24) if is_shared else None))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
