"""Everything that a loop's machine code is made from: its own code, and the loops and constants that it names.

numba looks only at the loop's own file, and would keep a loop whose callee or constant had changed in another.
"""

import hashlib
from collections.abc import Callable, Iterator
from enum import EnumType
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(function: Callable[..., Any]) -> bytes:
    """Moving a function within its file, or changing its neighbours, leaves this as it was."""
    digest = hashlib.sha256()
    for each in reached_from(function):
        digest.update(_described((each.__code__, *_used_by(each))).encode())
    return digest.digest()


def reached_from(function: Any) -> list[Any]:
    """The function, and all that it calls, however indirectly."""
    found = [function]
    for each in found:  # which grows meanwhile
        for value in _used_by(each):
            if isinstance(callee := _unwrapped(value), FunctionType) and callee not in found:
                found += [callee] if callee is not value or _package(callee) == _package(function) else []
    return found


def _unwrapped(value: Any) -> Any:
    return value if isinstance(value, ModuleType) else getattr(value, "py_func", value)


def _package(function: Any) -> str:
    return str(function.__module__).partition(".")[0]


def _used_by(function: Any) -> Iterator[Any]:
    names = list(dict.fromkeys(_names(function.__code__)))
    yield from function.__defaults__ or ()
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    spaces = [function.__globals__]
    for space in spaces:  # which grows, for a name such as `matrices.invert`
        for value in (space[name] for name in names if name in space):
            if not isinstance(value, ModuleType):
                yield value
            elif not _is_foreign(value) and not any(vars(value) is each for each in spaces):
                spaces.append(vars(value))


def _is_foreign(module: ModuleType) -> bool:
    """Such a module is known by its version. What it holds depends on what else has been imported."""
    return module.__name__.partition(".")[0] in ("numpy", "numba", "scipy")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _described(value: Any) -> str:
    """In words that are the same in every process."""
    if isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
        return _described((*parts, value.co_argcount))
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"{getattr(value, '_fields', '')}({','.join(map(_described, value))})"
    if isinstance(value, frozenset):
        return str(sorted(map(_described, value)))
    if isinstance(value, type) and hasattr(value, "_fields"):
        return f"{value.__module__}.{value.__name__}{value._fields}{getattr(value, '_field_defaults', '')}"
    if isinstance(value, EnumType):
        return repr(dict(value.__members__))
    if callable(value) and hasattr(value, "__name__"):
        return f"{getattr(value, '__module__', '')}.{value.__name__}"
    return repr(value)
