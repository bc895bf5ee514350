"""From the bytes of a text file to its rows of cells."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import itertools
import re
import string
import unicodedata
from collections import Counter
from pathlib import Path

from ethobase.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
SEPARATORS = "\t;,|"

_MARKS = (  # UTF-32 first, because its mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_USUAL_SIGNS = set("µ°±²³×·–—’‘“”…€£§®©\xa0")
_PLAINER: dict[int, str | None] = {
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a")),
    **{ord(sign) + 0xFEE0: sign for sign in string.ascii_letters + string.digits + ".:-/"},
    0xA0: " ",
}
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"\s*[-+]?[\d:.]+,\d+\s*")


def clean(text: str) -> str:
    """Text without invisible marks or full-width forms, and with composed accents."""
    if text.isascii() and "\x1a" not in text:
        return text
    return unicodedata.normalize("NFC", text.translate(_PLAINER))


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file in any usual encoding. An ambiguous code page is refused."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES // 10**6:,} MB", "Split it.", path)
    data = path.read_bytes()
    chosen = _marked_encoding(data) or encoding
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        fix = "Pass one such as --encoding cp1252."
        raise InputError(f"there is no encoding {encoding!r}", fix, path) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if chosen:
            fix = "Save it as UTF-8, or pass the right --encoding."
            raise InputError(f"is not {chosen} text", fix, path, f"line {line}") from None
        text = _decode_code_page(data, path, line)
    if "\0" in text:
        raise InputError("is not a text file", "Save it as CSV or xlsx.", path)
    return clean(text)


def decode_head(data: bytes, encoding: str | None) -> str:
    """The start of a file, well enough to recognise it. Empty if it is not text."""
    chosen = _marked_encoding(data) or encoding
    try:
        text = codecs.getincrementaldecoder(chosen or "utf-8")().decode(data)
    except (UnicodeError, LookupError, TypeError):
        text = data.decode(_marked_encoding(data) or "cp1252", errors="replace")
    return "" if "\0" in text else clean(text)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _decode_code_page(data: bytes, path: Path, line: int) -> str:
    """Read a legacy code page if only one reading of its words makes sense."""
    words = set(re.findall(rb"[A-Za-z\x80-\xff]+", data))
    sample = b" ".join(sorted(word for word in words if not word.isascii()))
    pages = ["cp1252", "cp1250"] + ([] if b"\r\n" in data else ["mac_roman"])
    readings: dict[str, str] = {}
    for page in pages:
        with contextlib.suppress(UnicodeDecodeError):
            text = sample.decode(page)
            if all(map(_is_sensible, text.split(" "))):
                readings.setdefault(text, page)
    if len(readings) == 1:
        return data.decode(*readings.values())
    if readings:
        shown = " or ".join(f"{text[:40]!r} ({page})" for text, page in readings.items())
        cause, likely = f"is not UTF-8, and could read {shown}", next(iter(readings.values()))
    else:
        from charset_normalizer import from_bytes

        guess = from_bytes(data[:200_000]).best()
        cause = "is not UTF-8, and does not say which code page it uses"
        likely = guess.encoding if guess else "cp1252"
    fix = f"Save it as UTF-8, or name its code page, such as --encoding {likely}."
    raise InputError(cause, fix, path, f"line {line}")


def _is_sensible(word: str) -> bool:
    """Whether this could be a word in a Latin script, with usual signs around it."""
    foreign = [letter for letter in word if not letter.isascii() and letter not in _USUAL_SIGNS]
    if not foreign:
        return True
    plain = sum(letter.isascii() for letter in word)
    return (
        len(foreign) <= 2 * plain
        and all(unicodedata.name(letter, "").startswith("LATIN") for letter in foreign)
        and not any(
            before.islower() and letter.isupper() and not letter.isascii()
            for before, letter in itertools.pairwise(word)
        )
    )


def split_head(text: str, n_rows: int) -> tuple[list[list[str]], str]:
    """The first rows and the separator, forgiving what `split` would refuse."""
    text, separator = _separator(text)
    return _leniently(text, separator, n_rows), separator


def split(text: str, path: Path) -> tuple[list[list[str]], str]:
    """All rows and the separator."""
    text, separator = _separator(text)
    if text.count(separator) + text.count("\n") > MAX_CELLS:
        raise InputError(f"has more than {MAX_CELLS:,} cells", "Split it.", path)
    try:
        return _strictly(text, separator, path), separator
    except InputError:
        padded_quote = rf'" +(?=[{re.escape(separator)}\r\n]|\Z)'
        return _strictly(re.sub(padded_quote, '"', text), separator, path), separator


def _strictly(text: str, separator: str, path: Path) -> list[list[str]]:
    lines = io.StringIO(text, newline="")
    rows: list[list[str]] = []
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            rows.append([cell.strip() for cell in row])
    except csv.Error:
        cause = 'a quote (") is not closed at the end of its cell, or the cell is far too long'
        raise InputError(cause, "Close or remove it.", path, f"row {len(rows) + 1}") from None
    return rows


def _leniently(text: str, separator: str, n_rows: int) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):
        for row in csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
        ):
            rows.append([cell.strip() for cell in row])
            if len(rows) == n_rows:
                break
    return rows


def _separator(text: str) -> tuple[str, str]:
    """The text without Excel's `sep=` line, and its separator."""
    declared = _DECLARED_SEPARATOR.match(text)
    if declared and declared[1] in SEPARATORS:
        return text[declared.end() :], declared[1]
    head = text[:100_000]
    first, *others = head.strip().splitlines()[:200] or [""]
    is_one_column = not any(sign in first for sign in SEPARATORS) and all(
        _COMMA_NUMBER.fullmatch(line) or line.strip().isdigit() for line in others
    )
    if is_one_column:
        return text, "\t"
    return text, max(SEPARATORS, key=lambda separator: _fit(head, separator))


def _fit(head: str, separator: str) -> tuple[bool, int]:
    """Whether most rows are as wide as a tidy header, and how many cells come out tidy."""
    rivals = re.compile(f"[{re.escape(SEPARATORS.replace(separator, ''))}]")
    filled = [row for row in _leniently(head, separator, 200) if any(row)]
    rows = [row for row in filled if len(row) > 1]
    if not rows:
        return False, -1
    width, count = Counter(map(len, rows)).most_common(1)[0]
    header = next(row for row in rows if len(row) >= width)
    return (
        2 * count > len(filled) and not any(map(rivals.search, header)),
        sum(
            not rivals.search(cell) or bool(_COMMA_NUMBER.fullmatch(cell))
            for row in rows
            for cell in row
        ),
    )
