"""Two savings of about a tenth each in the time to compile. Neither changes the machine code."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import types

_Function: Any = types.Function
_resolved: dict[Any, tuple[Any, Any]] = {}


@contextmanager
def shortcuts() -> Iterator[None]:
    """Use it under numba's own lock, so that no one else's function is compiled meanwhile."""
    with _collecting_later(), _resolving_once():
        yield


@contextmanager
def _collecting_later() -> Iterator[None]:
    """Compiling makes millions of objects, and Python would search them for garbage hundreds of times."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def _resolving_once() -> Iterator[None]:
    """For each `+` or `[]`, on each pass, numba tries dozens of meanings. The same types always get the same one."""
    from numba.core.targetconfig import ConfigStack  # here, so that a numba without it loses only the shortcuts

    resolve = _Function.get_call_type

    def resolve_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
        flags = ConfigStack.top_or_none()  # type: ignore[no-untyped-call]
        key = function, context, tuple(args), tuple(kws.items()), flags and (bool(flags.fastmath), flags.error_model)
        if key not in _resolved:
            signature = resolve(function, context, args, kws)
            _resolved[key] = signature, function.get_impl_key(signature)
        signature, meaning = _resolved[key]
        function._impl_keys[signature.args] = meaning  # noqa: SLF001
        return signature

    _Function.get_call_type = resolve_once
    try:
        yield
    finally:
        _Function.get_call_type = resolve
