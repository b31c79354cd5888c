"""Three savings of about a tenth each in the time to compile. None changes what a loop does, or how fast."""

import gc
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numba

_core: Any = numba.core  # its insides are looked up only when used, so a numba without one loses only the shortcuts
_resolved: dict[Any, tuple[Any, Any]] = {}


@contextmanager
def shortcuts() -> Iterator[None]:
    """Use it under numba's own lock, so that no one else's function is compiled meanwhile."""
    with _collecting_later(), _resolving_once(), _sparing_llvm():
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


def _resolving_once() -> AbstractContextManager[None]:
    """For each `+` or `[]`, on each pass, numba tries dozens of meanings. The same types always get the same one."""
    resolve = _core.types.Function.get_call_type

    def resolve_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
        flags = _core.targetconfig.ConfigStack.top_or_none()
        key = function, context, tuple(args), tuple(kws.items()), flags and (bool(flags.fastmath), flags.error_model)
        if key not in _resolved:
            signature = resolve(function, context, args, kws)
            _resolved[key] = signature, function.get_impl_key(signature)
        signature, meaning = _resolved[key]
        function._impl_keys[signature.args] = meaning  # noqa: SLF001
        return signature

    return _replaced(_core.types.Function, "get_call_type", resolve_once)


@contextmanager
def _sparing_llvm() -> Iterator[None]:
    """numba gives even `np.empty` a way in from C, which nothing uses, and optimises every function twice."""
    library = _core.codegen.JITCodeLibrary

    def leave_for_later(self: Any, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # noqa: SLF001

    with (
        _replaced(library, "_optimize_functions", leave_for_later),
        _replaced(_core.cpu.CPUContext, "create_cfunc_wrapper", lambda *_, **__: None),
    ):
        yield


@contextmanager
def _replaced(owner: type, name: str, method: Any) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, method)
    try:
        yield
    finally:
        setattr(owner, name, before)
