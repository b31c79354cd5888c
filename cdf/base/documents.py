"""Reading the small TOML and JSON files that describe arrays, scenes and recordings."""

import codecs
import csv
import difflib
import io
import json
import math
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from cdf.base.errors import InputError, file_errors
from cdf.base.plain import plain_text
from cdf.base.quantities import unit_name, unit_of_key
from cdf.base.spelling import keys_of, respelt

T = TypeVar("T")

MAX_TOML_BYTES = 1 << 20

_OFFICE_FILES = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"{\\rtf")
_MOST_ACCENTS_TOGETHER = 3  # as in Icelandic; a Cyrillic or Chinese word is made of such bytes alone
_BOOLEAN = re.compile(r"= *(true|false)\b", re.IGNORECASE)
_TOML_SLIPS = (
    ("\ufffd", "save the file as UTF-8"),
    (r'"[^"]*\\', "write a path with / in place of \\, or in 'single quotes'"),
    (r"= *0\d", "leave out the 0 before a number"),
    (r"= *[-+]?\d+\.\d+ *, *[-+]?\d", "put a list in [brackets]"),
    (r"= *[-+]?\d+,\d", "write decimals with a point, not a comma, and a list in [brackets]"),
    (r";", "part a list with commas, write decimals with a point, and begin a comment with #"),
    (r"= *[-+]?[\d.]+(e[-+]?\d+)? *[^\d\s.e]", 'put a number that has a unit in "quotes", like "31.5 in"'),
    (r"= *[-+]?\.\d", "put a 0 before the point"),
    (r"= *[A-Za-z]", 'put a word in "quotes"'),
    (r"^[^=\[]+$", "write each line as key = value, and begin a title or comment with #"),
)


class Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table in a file that people write, where an unknown key is a slip and not an extension."""


def read_text(path: Path, max_bytes: int, code_page: bool = False) -> str:
    """With `code_page`, a file may be in that of Western Windows, for the sake of the names in it."""
    with file_errors("read", path), path.open("rb") as file:
        raw = file.read(max_bytes + 1)
    if code_page and len(raw) <= max_bytes and b"\0" not in raw and not raw.startswith(_OFFICE_FILES):
        raw, max_bytes = (raw if text_encoding(raw) == "utf-16" else as_utf_8(raw)), 3 * max_bytes
    return decode_text(raw, max_bytes, path)


def as_utf_8(raw: bytes) -> bytes:
    """Letters that are not UTF-8 are taken for Western Windows, unless so many stand together that they cannot be."""

    def mended(run: re.Match[bytes]) -> bytes:
        with suppress(UnicodeDecodeError):
            return run[0].decode().encode()
        is_western = len(run[0]) <= _MOST_ACCENTS_TOGETHER
        return run[0].decode("cp1252" if is_western else "utf-8", "replace").encode()

    return re.sub(rb"[\x80-\xff]+", mended, raw)


def decode_text(raw: bytes, max_bytes: int, path: Path) -> str:
    """UTF-8 or UTF-16, with any line ends, and less a Markdown fence that was pasted with it.

    Every key, word and number that cdf reads is ASCII, so a Windows code page need not be guessed: its letters
    turn to U+FFFD, harmless in a comment and refused anywhere else.
    """
    if len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the {max_bytes >> 20} MiB allowed; is it the right file?")
    if raw.startswith(_OFFICE_FILES):
        raise InputError(f"{path} is a spreadsheet's or word processor's own file; save it as CSV or plain text")
    text = raw.decode(text_encoding(raw), "replace").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"^```\w* *$", "", text, flags=re.MULTILINE)


def text_encoding(opening: bytes) -> str:
    """UTF-16 shows itself by its byte-order mark, or by the zero in its first letter."""
    if opening[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if opening[:2].count(0) == 1 and len(opening) > 1 and opening[2:4] != b"\0\0":
        return "utf-16-le" if opening[0] else "utf-16-be"
    return "utf-8-sig"


def csv_readings(text: str, path: Path) -> Iterator[tuple[str, list[list[str]]]]:
    """Each delimiter that a spreadsheet may have used, with the rows that it gives."""
    for delimiter in ",;\t":
        try:
            rows = list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path} is not a CSV file: {error}") from error
        yield delimiter, rows


def read_toml(path: Path) -> dict[str, Any]:
    """Keys come back in lower case."""
    text = read_text(path, MAX_TOML_BYTES, code_page=True)
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # only now, since tidying would also change a file's name in a string
            text = _BOOLEAN.sub(lambda match: match[0].lower(), plain_text(text))
            document = tomllib.loads(text)
        lowered: dict[str, Any] = _lower_keys(document, path)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_toml_cure(text, str(error))}") from error
    return lowered


def _lower_keys(node: Any, path: Path) -> Any:
    if isinstance(node, list):
        return [_lower_keys(child, path) for child in node]
    if not isinstance(node, dict):
        return node
    lowered = {}
    for key, child in node.items():
        if key.lower() in lowered:
            raise InputError(f"{path}: {key.lower()!r} is given twice, in different letter case; remove one")
        lowered[key.lower()] = _lower_keys(child, path)
    return lowered


def _toml_cure(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
    line = line.partition("#")[0].strip()[:200]
    return next((f"; {cure}" for pattern, cure in _TOML_SLIPS if re.search(pattern, line)), "")


def read_json(path: Path, max_bytes: int) -> Any:
    return parse_json(read_text(path, max_bytes), path)


def parse_json(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); it may be truncated") from error


def require_version(path: Path, found: object, latest: int) -> None:
    if isinstance(found, str):
        raise InputError(f"{path} gives its version as the text {found[:20]!r}; write a whole number, with no quotes")
    if found not in range(1, latest + 1):
        readable = f"versions 1 to {latest}" if latest > 1 else "version 1"
        raise InputError(f"{path} is version {found} and this cdf reads {readable}; update cdf")


def convert(document: Any, kind: type[T], origin: Path | str) -> T:
    """Check a parsed document against its type; an error names the file and the key."""
    _require_finite(document, origin)
    with suppress(msgspec.ValidationError):
        return msgspec.convert(document, kind)
    try:
        document = respelt(document, msgspec.inspect.type_info(kind))
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error
    _require_finite(document, origin)
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{origin}: {_explain(str(error), kind)}") from error


def _require_finite(document: Any, origin: Path | str) -> None:
    for key, value in _numbers(document, ""):
        if not math.isfinite(value):
            raise InputError(f"{origin}: {key} is {value}; it must be a finite number")


def _numbers(node: Any, key: str) -> Iterator[tuple[str, float]]:
    if isinstance(node, float):
        yield key, node
    elif isinstance(node, dict):
        for name, child in node.items():
            yield from _numbers(child, f"{key}.{name}".lstrip("."))
    elif isinstance(node, list):
        for child in node:
            yield from _numbers(child, key)


def _explain(message: str, kind: type) -> str:
    """Reword msgspec's "<cause> - at `$.<path>`" for someone editing the file."""
    cause, _, place = message.partition(" - at `$.")
    place = place.rstrip("`")
    inside = f" in [{place}]" if place else ""
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        keys = list(_fields(kind, place))
        close = difflib.get_close_matches(unknown[1].lower(), keys, n=1)
        unit = f", which is in {unit_name(its)}" if close and (its := unit_of_key(close[0])) else ""
        cure = f"did you mean {close[0]!r}{unit}?" if close else f"the keys are {', '.join(keys)}"
        return f"unknown key {unknown[1]!r}{inside}; {cure}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", cause):
        return f"{missing[1]!r} is missing{inside}; add it"
    if cause.startswith("Invalid enum value"):
        parent, _, name = place.rpartition(".")
        field = _fields(kind, parent).get(name)
        if isinstance(field, msgspec.inspect.LiteralType):
            return f"{place} cannot be {cause[19:]}; use one of {', '.join(map(str, field.values))}"
    cause = cause.replace(" | null", "").replace("Expected", "expected").replace("`", "")
    if cause == "expected array, got object":
        cause += f"; write [[{place}]], with double brackets"
    if re.fullmatch(r"expected (int|float|bool), got str", cause):
        cause += "; write it with no quotes and no unit"
    return f"{place}: {cause}" if place else cause


def _fields(kind: type, place: str) -> dict[str, msgspec.inspect.Type]:
    """The keys, with their types, of the table that a path such as `emitter[0].reflection[1]` names."""
    fields = keys_of(msgspec.inspect.type_info(kind))
    for name in re.findall(r"[A-Za-z_][\w:]*", place):
        fields = keys_of(fields.get(name))
    return fields
