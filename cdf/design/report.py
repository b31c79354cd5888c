"""A design put together, and its JSON."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import msgspec
import numpy as np

from cdf.array.geometry import Array
from cdf.array.steering import SPEED_OF_LIGHT_M_S
from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.design import advice, sizing
from cdf.design.figures import Conditions, Figures, distances_m, figures
from cdf.dsp.report.methods import serving

VERSION = 1
WAVELENGTHS = (1e-3, 40.0)  # the apertures that can be worked out
_BAND_POINTS = 5


@dataclass(frozen=True)
class Design:
    array: Array
    conditions: Conditions
    main: Figures  # at the frequency given, or else at the top of the band
    across: list[Figures]  # that frequency and the band, in order
    usable_band_hz: tuple[float, float]
    ambiguities: list[advice.Ambiguity]
    switching: advice.SwitchNeeds
    warnings: list[str]
    suggestion: sizing.Suggestion | None


def design(array: Array, frequencies_hz: list[float], band_hz: list[float], conditions: Conditions) -> Design:
    spread_hz = (
        [float(f"{hz:.3g}") for hz in np.geomspace(band_hz[0], band_hz[1], _BAND_POINTS)[1:-1]] if band_hz else []
    )
    wanted_hz = sorted({*frequencies_hz, *band_hz, *(hz for hz in spread_hz if band_hz[0] < hz < band_hz[1])})
    for frequency_hz in wanted_hz:
        wavelengths = distances_m(array).max() * frequency_hz / SPEED_OF_LIGHT_M_S
        if not WAVELENGTHS[0] <= wavelengths <= WAVELENGTHS[1]:
            raise InputError(
                f"at {format_frequency(frequency_hz)} the array is {wavelengths:.4g} wavelengths across, and a design "
                f"is for {WAVELENGTHS[0]:g} to {WAVELENGTHS[1]:g}; check the frequency's unit and the array's size"
            )
    if not serving(array, wanted_hz[-1]):
        raise InputError("no method can serve this array; `cdf log` with it and a --method says what that one needs")
    across = [figures(array, frequency_hz, conditions) for frequency_hz in wanted_hz]
    main = across[wanted_hz.index(frequencies_hz[0]) if frequencies_hz else -1]
    usable_hz, ambiguities = advice.band(array)
    switching = advice.switching(array, across[-1], conditions)
    warnings = advice.warnings(array, across, usable_hz, switching, conditions)
    suggestion = sizing.suggest_for(array, wanted_hz[0], wanted_hz[-1])
    return Design(array, conditions, main, across, usable_hz, ambiguities, switching, warnings, suggestion)


def as_json(design: Design) -> str:
    document = {
        "version": VERSION,
        **msgspec.structs.asdict(design.main),
        "methods": serving(design.array, design.main.frequency_hz),
        "usable_band_hz": design.usable_band_hz,
        "ambiguities": design.ambiguities,
        "switching": design.switching,
        "conditions": asdict(design.conditions),
        "warnings": design.warnings,
        "suggestion": design.suggestion,
        "band": design.across,
    }
    return json.dumps(_tidy(msgspec.to_builtins(document), ""), indent=2)


def _tidy(node: Any, key: str) -> Any:
    """Six figures are plenty, except in a frequency that the user typed."""
    if isinstance(node, dict):
        return {name: _tidy(child, name) for name, child in node.items()}
    if isinstance(node, list | tuple):
        return [_tidy(child, key) for child in node]
    return round(float(f"{node:.{12 if key == 'frequency_hz' else 6}g}"), 12) if isinstance(node, float) else node
