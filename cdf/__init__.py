"""A radio direction finder for one receiver switched round a ring of aerials.

The names in `__all__` are the whole public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cdf.base.errors import InputError

if TYPE_CHECKING:
    from cdf.api import Samples, find_bearings, find_fixes
    from cdf.model.fixes import Fix
    from cdf.model.records import Bearing

__all__ = ["Bearing", "Fix", "InputError", "Samples", "find_bearings", "find_fixes"]

# Loaded on first use, so that `cdf --help` does not wait for numpy and scipy.
_HOMES = {"Bearing": "cdf.model.records", "Samples": "cdf.api", "find_bearings": "cdf.api"}
_HOMES |= {"Fix": "cdf.model.fixes", "find_fixes": "cdf.api"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'cdf' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
