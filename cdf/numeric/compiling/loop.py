"""What `compiled` puts in a function's place. Once it is loaded, a call goes straight to numba's own dispatcher."""

import logging
from collections.abc import Callable
from typing import Any

from numba.core.registry import CPUDispatcher

from cdf.numeric.compiling.shortcuts import shortcuts
from cdf.numeric.compiling.store import Store


class Loop(CPUDispatcher):
    _compiler: Any

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        # Nothing calls it from C, and plain loops have no array expressions to rewrite.
        options = options | {"nopython": True, "no_cfunc_wrapper": True, "no_rewrites": True}
        dispatcher: Any = CPUDispatcher
        # Called by another loop, it becomes part of that one, so it needs no way in from Python, and no file.
        self._callee = dispatcher(function, targetoptions=options | {"no_cpython_wrapper": True})
        dispatcher.__init__(self, function, targetoptions=options)
        self._cache = self.store = Store(function, options)
        self._compile_plainly = self._compiler.compile
        self._compiler.compile = self._compile_quickly

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_

    def _compile_quickly(self, *signature: Any) -> Any:
        """numba calls this under its own lock. A mistake in the loop itself is raised by the second try."""
        try:
            with shortcuts():
                return self._compile_plainly(*signature)
        except Exception:
            logging.getLogger("cdf").debug("%s is compiled without shortcuts", self.py_func.__name__, exc_info=True)
        return self._compile_plainly(*signature)
