"""The methods by name, and which arrays each can serve."""

from collections.abc import Callable
from dataclasses import dataclass

from cdf.array.geometry import Array, spans_plane
from cdf.base.errors import InputError
from cdf.dsp.condition.setup import Setup
from cdf.dsp.systems.adcock import MOST_WAVELENGTHS, Adcock, adcock_serves
from cdf.dsp.systems.beacon import Beacon
from cdf.dsp.systems.complex_order import ComplexOrder, complex_serves
from cdf.dsp.systems.crossed_lines import CrossedLines, crossed_lines_serve
from cdf.dsp.systems.delays import Delays, delays_serve
from cdf.dsp.systems.pairs import Pairs
from cdf.dsp.systems.rotating import Rotating
from cdf.dsp.waves.estimate import Estimator
from cdf.dsp.waves.ml import MaximumLikelihood
from cdf.model.settings import DEFAULT_DIFFERENCES, Settings


@dataclass(frozen=True)
class Method:
    make: Callable[[Setup], Estimator]
    needs: str
    serves: Callable[[Array, float, int], bool]  # given the frequency in Hz, and the differences for multi-delay
    hears_second: bool = False
    takes_calibration: bool = True


def _is_switched(array: Array) -> bool:
    """Whether the receiver's first channel is switched among fixed aerials that do not stand in a line."""
    places_m = array.used_positions_m
    return not array.aerials.moving and array.switch.sync != "beacon" and spans_plane(places_m - places_m[0])


def _delays(fixed: int | None) -> Method:
    more = "two more than --differences" if fixed is None else "four"
    return Method(
        lambda setup: Delays(setup, fixed or setup.settings.differences or DEFAULT_DIFFERENCES),
        f"fixed aerials, not in a line, with {more} or so in a row between any all-off slots",
        lambda array, _, differences: _is_switched(array) and delays_serve(array, fixed or differences),
    )


def _two_aerials(make: Callable[[Setup], Estimator], needs: str, serves: Callable[[Array], bool]) -> Method:
    return Method(make, needs, lambda array, *_: bool(array.second) and serves(array), True, takes_calibration=False)


# An array's default is the first that serves it.
_METHODS = {
    "rotating": Method(
        Rotating, "moving = true in [aerials]", lambda array, *_: array.aerials.moving, takes_calibration=False
    ),
    "beacon": Method(
        Beacon,
        'sync = "beacon", and no all-off slot',
        lambda array, *_: array.switch.sync == "beacon" and bool(array.live.all()) and delays_serve(array, 2),
        takes_calibration=False,
    ),
    "centre": _two_aerials(Pairs, 'sequence = "centre" in [second]', lambda array: not array.second_sequence),
    "crossed-lines": _two_aerials(
        CrossedLines, "a line of aerials on each of two switches, at different rates", crossed_lines_serve
    ),
    "pairs": _two_aerials(
        Pairs,
        "a second switch round the same aerials, in [second]",
        lambda array: bool(array.second_sequence) and not crossed_lines_serve(array),
    ),
    "ml": Method(MaximumLikelihood, "one switch among fixed aerials, not in a line", lambda a, *_: _is_switched(a)),
    "double-delay": _delays(2),
    "single-delay": _delays(1),
    "multi-delay": _delays(None),
    "complex": Method(
        ComplexOrder,
        "an odd ring, crossed at every step, like sequence = [1, 4, 2, 5, 3]",
        lambda array, *_: _is_switched(array) and complex_serves(array),
    ),
    "adcock": Method(
        Adcock,
        f"an even ring at most {MOST_WAVELENGTHS:g} wavelengths across, each aerial heard once a cycle",
        lambda array, frequency_hz, _: _is_switched(array) and adcock_serves(array, frequency_hz),
    ),
}


def serving(array: Array, frequency_hz: float, differences: int = DEFAULT_DIFFERENCES) -> list[str]:
    """The methods that can serve this array, the default first."""
    return [name for name, method in _METHODS.items() if method.serves(array, frequency_hz, differences)]


def choose(settings: Settings, array: Array, highest_hz: float) -> tuple[str, Method]:
    able = serving(array, highest_hz, settings.differences or DEFAULT_DIFFERENCES)
    name = settings.method or next((name for name in able if settings.suits(name)), None)
    others = f"use --method {' or '.join(able)}" if able else "no method can"
    if name is None:
        cause = "no method that takes these options can serve this array"
        raise InputError(f"{cause}; {others}" if able else f"a beacon needs {_METHODS['beacon'].needs}")
    if name not in able:
        raise InputError(f"{name} cannot serve this array, since it needs {_METHODS[name].needs}; {others}")
    if settings.calibration and not _METHODS[name].takes_calibration:
        raise InputError(f"a calibration is for one switched receiver, and {name} cannot use it; leave it out")
    return name, _METHODS[name]
