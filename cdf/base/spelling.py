"""A table as a person wrote it, spelt as its type has it: words in any letter case, and quantities in any unit."""

import math
from typing import Any

from msgspec.inspect import CollectionType, FloatType, LiteralType, StrType, StructType, TupleType, Type, UnionType

from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.base.plain import plain_text
from cdf.base.quantities import LIKELY_HZ, from_dial, other_unit, parse_quantity, unit_of_key

_PLACES = ("position", "points")
_ON_THE_DIAL = ("frequency_hz", "centre_hz", "sample_rate_hz")  # as their flags do, these take a bare number of MHz


def keys_of(kind: Type | None) -> dict[str, Type]:
    """The keys, with their types, of a table or of each in a list of tables."""
    if isinstance(kind, CollectionType):
        return keys_of(kind.item_type)
    if isinstance(kind, UnionType):
        return {name: field for member in kind.types for name, field in keys_of(member).items()}
    if isinstance(kind, StructType):
        return {field.encode_name: field.type for field in kind.fields}
    return {}


def respelt(node: Any, kind: Type, key: str = "", key_unit: str | None = None) -> Any:
    """What cannot be respelt is left for the type's own check. `key_unit` is the one that the key was written in."""
    members = kind.types if isinstance(kind, UnionType) else (kind,)
    if isinstance(node, dict):
        return _table(node, keys_of(kind))
    if isinstance(node, list):
        lists = [each.item_type for each in members if isinstance(each, CollectionType)]
        pairs = [each.item_types[0] for each in members if isinstance(each, TupleType)]
        return [respelt(child, [*lists, *pairs, kind][0], key, key_unit) for child in node]
    is_text = isinstance(node, str) and not any(isinstance(each, StrType) for each in members)
    if isinstance(node, bool) or not (is_text or key_unit):
        return node
    word, unit = plain_text(str(node)).strip().lower(), unit_of_key(key)
    try:
        for each in members:
            if isinstance(each, LiteralType) and word in each.values:
                return word
            if isinstance(each, FloatType) and unit:
                return _quantity(str(node).strip(), each, key, unit, key_unit)
            if isinstance(each, TupleType) and key in _PLACES:
                return parse_position(node)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error
    return node


def _table(table: dict[str, Any], kinds: dict[str, Type]) -> dict[str, Any]:
    spelt = {}
    for written, value in table.items():
        others = ((key, unit) for key in kinds if written not in kinds and (unit := other_unit(written, key)))
        key, key_unit = next(others, (written, None))
        if key_unit and (key in table or key in spelt):
            raise InputError(f"{written} gives {key} a second time; remove one of them")
        spelt[key] = respelt(value, kinds[key], key, key_unit) if key in kinds else value
    return spelt


def _quantity(text: str, kind: FloatType, key: str, unit: str, key_unit: str | None) -> float:
    least = next((limit for limit in (kind.ge, kind.gt) if limit is not None), -math.inf)
    within = LIKELY_HZ if key in _ON_THE_DIAL else (least, math.inf if kind.le is None else kind.le)
    if key_unit is None:
        return parse_quantity(text, unit, within, from_dial if key in _ON_THE_DIAL else float)
    figures = text[: max((n + 1 for n, letter in enumerate(text) if letter.isdigit() or letter == "."), default=0)]
    value = parse_quantity(f"{figures} {key_unit}" if figures else text, unit, within)
    if figures != text and (own := parse_quantity(text, unit, within)) != value:
        raise InputError(
            f"{text!r} is {own:.12g} {unit}, but by the key's unit it would be {value:.12g} {unit}; call the key {key}"
        )
    return value
