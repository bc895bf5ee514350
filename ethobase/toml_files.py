"""TOML files that people edit, and validation with messages they can act on."""

from __future__ import annotations

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ethobase.errors import InputError, suggest

MAX_BYTES = 1_000_000
MAX_DEPTH = 12
Model = TypeVar("Model", bound=BaseModel)


def read_toml(file: Path) -> dict[str, Any]:
    """The values of a file in UTF-8, or in UTF-16 with the mark that Windows writes."""
    if file.stat().st_size > MAX_BYTES:
        raise InputError("it is larger than the limit of 1 MB for TOML", "Split it.", file)
    content = file.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    too_deep = InputError(f"it nests deeper than {MAX_DEPTH} levels", "Flatten it.", file)
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        values = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
        if _depth(values) > MAX_DEPTH:
            raise too_deep
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError("not UTF-8 text", "Save it as UTF-8.", file, f"line {line}") from None
    except tomllib.TOMLDecodeError as error:
        fix = 'Write key = value, with text in straight quotes: name = "my study".'
        raise InputError(
            f"not valid TOML: {error}", _hidden_fault(text, error) or fix, file
        ) from None
    except RecursionError:
        raise too_deep from None
    return values


def validated(
    model: type[Model],
    values: Mapping[str, Any],
    file: object = "",
    place: str = "",
    context: Any = None,
) -> Model:
    """The values as `model`, or one error that lists every fault with its key."""
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        faults = dict.fromkeys(_describe(model, fault) for fault in error.errors())
        raise InputError("\n  ".join(faults), file=file, place=place) from None


def _hidden_fault(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The fix where the faulty line looks right, as after pasting from a page or from Explorer."""
    place = re.search(r"at line (\d+), column (\d+)", str(error))
    if not place:
        return ""
    line = re.split(r"\r\n?|\n", text)[int(place[1]) - 1]
    sign = line[int(place[2]) - 1 :][:1]
    if not sign.isascii() and not sign.isprintable():
        return f"It holds the invisible sign U+{ord(sign):04X} there. Retype the line."
    if "\\" in line:
        return "Put text with a backslash in single quotes."
    return ""


def _describe(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        return f"unknown key {key!r}. {suggest(str(fault['loc'][-1]), _keys(model, fault['loc']))}"
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "literal_error" and fault["input"] in re.findall(r"(?<= )\d+", message):
        message += ". Leave out the quotes."
    return f"{key} = {fault['input']!r}: {message}" if key else message


def _keys(model: type[BaseModel], location: tuple[Any, ...]) -> list[str]:
    """The keys allowed beside the last one of `location`."""
    for step in location[:-1]:
        pending = [model.model_fields[step].annotation] if step in model.model_fields else []
        while pending:
            annotation = pending.pop()
            if isinstance(annotation, type) and issubclass(annotation, BaseModel):
                model = annotation
                break
            pending.extend(get_args(annotation))
    return list(model.model_fields)


def _depth(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0
