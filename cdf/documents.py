"""Reading the small TOML and JSON files that describe arrays, scenes and recordings."""

import codecs
import difflib
import json
import math
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from cdf.errors import InputError, file_errors

T = TypeVar("T")

MAX_TOML_BYTES = 1 << 20


class Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """A table in a file that people write, where an unknown key is a slip and not an extension."""


def read_text(path: Path, max_bytes: int) -> str:
    with file_errors("read", path), path.open("rb") as file:
        return decode_text(file.read(max_bytes + 1), max_bytes, path)


def decode_text(raw: bytes, max_bytes: int, path: Path) -> str:
    """UTF-8, or UTF-16 if a byte-order mark says so."""
    if len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the {max_bytes >> 20} MiB allowed; is it the right file?")
    try:
        return raw.decode("utf-16" if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from error


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error


def read_json(path: Path, max_bytes: int) -> Any:
    return parse_json(read_text(path, max_bytes), path)


def parse_json(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); it may be truncated") from error


def convert(document: Any, kind: type[T], origin: Path | str) -> T:
    """Check a parsed document against its type; an error names the file and the key."""
    for key, value in _numbers(document, ""):
        if not math.isfinite(value):
            raise InputError(f"{origin}: {key} is {value}; it must be a finite number")
    try:
        return msgspec.convert(document, kind)
    except msgspec.ValidationError as error:
        raise InputError(f"{origin}: {_explain(str(error), kind)}") from error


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
        cure = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(keys)}"
        return f"unknown key {unknown[1]!r}{inside}; {cure}"
    if missing := re.fullmatch(r"Object missing required field `(.*)`", cause):
        return f"{missing[1]!r} is missing{inside}; add it"
    if cause.startswith("Invalid enum value"):
        parent, _, name = place.rpartition(".")
        field = _fields(kind, parent).get(name)
        if isinstance(field, msgspec.inspect.LiteralType):
            return f"{place} cannot be {cause[19:]}; use one of {', '.join(map(str, field.values))}"
    cause = cause.replace(" | null", "").replace("Expected", "expected").replace("`", "")
    return f"{place}: {cause}" if place else cause


def _fields(kind: type, place: str) -> dict[str, msgspec.inspect.Type]:
    """The keys, with their types, of the table that a path such as `emitter[0].reflection[1]` names."""

    def table(node: msgspec.inspect.Type | None) -> dict[str, msgspec.inspect.Type]:
        if isinstance(node, msgspec.inspect.CollectionType):
            return table(node.item_type)
        if isinstance(node, msgspec.inspect.UnionType):
            return {name: field for member in node.types for name, field in table(member).items()}
        if isinstance(node, msgspec.inspect.StructType):
            return {field.encode_name: field.type for field in node.fields}
        return {}

    fields = table(msgspec.inspect.type_info(kind))
    for name in re.findall(r"[A-Za-z_][\w:]*", place):
        fields = table(fields.get(name))
    return fields
