"""A loop and the types of its arguments as one line of JSON, so that it can be compiled before it is called.

    ["cdf.dsp.search.blocks:_multiply_rows", "float32 2 C", "complex128 2 C"]

An array is its element, its dimensions and its layout. A tuple is a list, and a named tuple is {its class: a list}.
"""

import json
from importlib import import_module
from typing import Any

import numba

_types: Any = numba.types


def line_of(loop: Any, signature: tuple[Any, ...]) -> str:
    return json.dumps([_name_of(loop), *map(_spelt, signature)])


def read_line(line: str) -> tuple[Any, tuple[Any, ...]]:
    name, *kinds = json.loads(line)
    return _named(name), tuple(map(_read, kinds))


def _name_of(thing: Any) -> str:
    return f"{thing.__module__}:{thing.__name__}"


def _named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    return getattr(import_module(module), attribute)


def _spelt(kind: Any) -> Any:
    if isinstance(kind, _types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + " readonly" * (not kind.mutable)
    if isinstance(kind, _types.BaseNamedTuple):
        return {_name_of(kind.instance_class): list(map(_spelt, kind))}
    if isinstance(kind, _types.BaseTuple):
        return list(map(_spelt, kind))
    return {"omitted": kind.value} if isinstance(kind, _types.Omitted) else str(kind)


def _read(spelt: Any) -> Any:
    if isinstance(spelt, list):
        return _types.BaseTuple.from_types(list(map(_read, spelt)))
    if isinstance(spelt, dict):
        ((name, inside),) = spelt.items()
        if name == "omitted":
            return _types.Omitted(inside)
        return _types.BaseTuple.from_types(list(map(_read, inside)), _named(name))
    name, *shape = spelt.split()
    element = _types.boolean if name == "bool" else getattr(_types, name)
    return _types.Array(element, int(shape[0]), shape[1], readonly="readonly" in shape) if shape else element
