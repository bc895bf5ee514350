"""`ethobase.toml`: finding it, reading it and writing a new one."""

from __future__ import annotations

import json
import os
import re
import zoneinfo
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from ethobase.errors import EthobaseError, InputError
from ethobase.toml_files import read_toml, validated

FILE_NAME = "ethobase.toml"
FORMAT = 1
POSTGRES_MAJOR = 16


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class DatabaseSettings(_Section):
    server: str | None = None  # a URL without a password; none means the embedded server
    postgres_major: int = POSTGRES_MAJOR


class StoreSettings(_Section):
    location: str = "store"  # a folder, or s3://BUCKET/PREFIX
    endpoint: str | None = None  # of S3; by default AWS_ENDPOINT_URL, or else Amazon's


class Settings(_Section):
    folder: Path
    format: int
    id: str
    timezone: str = "UTC"
    mains_hz: Literal[50, 60] | None = None
    database: DatabaseSettings = DatabaseSettings()
    store: StoreSettings = StoreSettings()
    roots: dict[str, str] = Field({})

    @field_validator("timezone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if not _is_timezone(name):
            raise ValueError("not a time zone; write one such as 'Europe/Berlin'")
        return name


def find_lab(folder: str | os.PathLike[str] | None = None) -> Path:
    """The folder given, else the one in ETHOBASE_LAB, else the nearest one upward from here."""
    named = folder or os.environ.get("ETHOBASE_LAB")
    start = Path(named or ".").expanduser().resolve()
    for candidate in [start] if named else [start, *start.parents]:
        if (candidate / FILE_NAME).is_file():
            return candidate
    where = f"{start} is not a lab" if named else f"There is no lab at or above {start}"
    raise EthobaseError(
        f"{where} (no {FILE_NAME}). Make one with `ethobase init DIR`, or name one with --lab DIR."
    )


def read_settings(folder: Path) -> Settings:
    file = folder / FILE_NAME
    values = read_toml(file)
    # Before anything else, since a newer format may have keys that are unknown here.
    if isinstance(values.get("format"), int):
        refuse_newer(values["format"], file)
    return validated(Settings, {**values, "folder": folder}, file)


def refuse_newer(found: int, where: object) -> None:
    if found > FORMAT:
        raise InputError(
            f"the lab has format {found}, which is newer than this Ethobase reads ({FORMAT})",
            "Upgrade Ethobase. Nothing was changed.",
            where,
        )


def settings_text(settings: Settings) -> str:
    """The file of a new lab, with comments on what may be set."""

    def line(key: str, value: object) -> str:
        return "" if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}\n"

    server, store = settings.database.server, settings.store
    major = f"postgres_major = {settings.database.postgres_major}  # the data opens under no other"
    return (
        f'format = {settings.format}\nid = "{settings.id}"\n'
        f'timezone = "{settings.timezone}"  # of times in sheets that state no offset\n'
        "# mains_hz = 60  # notch the mains out of every LFP analysis: 50 or 60\n"
        f"\n[database]\n{line('server', server).strip() or major}\n"
        f"\n[store]\n{line('location', store.location)}{line('endpoint', store.endpoint)}"
        "\n[roots]  # folders of recordings that machines mount in different places\n"
        '# data = "/mnt/recordings"\n'
    )


def change_settings(folder: Path, roots: dict[str, str], **values: str | int | None) -> None:
    """Set or remove keys at the top of the file and add roots, keeping the user's comments."""
    text = (folder / FILE_NAME).read_text(encoding="utf-8")
    for key, value in values.items():
        line = "" if value is None else f"{key} = {json.dumps(value)}"
        old = re.search(rf"^[ \t]*{key}[ \t]*=[ \t]*[^\s#]+", text, re.MULTILINE)
        if old:
            text = text[: old.start()] + line + text[old.end() :]
        elif line:
            text = f"{line}\n{text}"
    if roots:
        quoted = ([json.dumps(each, ensure_ascii=False) for each in pair] for pair in roots.items())
        lines = "".join(f"\n{name} = {place}" for name, place in quoted)
        text, found = re.subn(r"^\[roots\].*", lambda title: title[0] + lines, text, flags=re.M)
        text += "" if found else f"\n[roots]{lines}\n"
    replace_text(folder / FILE_NAME, text)


def replace_text(file: Path, text: str) -> None:
    """Never leave half a file."""
    partial = file.with_name(f".{file.name}.{os.getpid()}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(file)


def _is_timezone(name: str) -> bool:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def local_timezone() -> str:
    linked = str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    return next(name for name in (os.environ.get("TZ", ""), linked, "UTC") if _is_timezone(name))
