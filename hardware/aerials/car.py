"""A NEC-2 model of a ring of whips on a car, and the table of what each whip hears. It needs the program nec2c.

    python -m cdf_hardware.aerials.car --frequency 145.5M --whip "34 cm" --output car-2m.csv

The roof is a grid of wires. Six pillars join it to a waist rail, from which a bonnet reaches forward, and all that
stands over ordinary ground. Every whip ends in 50 Ω. An aerial hears as it would send, so each whip is driven in turn,
and its far field just above the horizon is its column of the table. NEC has x to the right, y ahead and z up.
"""

import argparse
import math
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import load_array
from cdf.array.steering import SPEED_OF_LIGHT_M_S
from cdf.base.errors import InputError, file_errors
from cdf.base.quantities import parse_quantity
from cdf.base.units import parse_radio_hz
from cdf.sim.responses import responses_text

_ROOF_M, _WAIST_M, _BONNET_M = 1.45, 0.95, 1.1  # two heights, and a length
_MESH = 0.1  # of a wavelength, which is the coarsest grid that passes for a sheet
_LARGEST_MESH_M = 0.16
_MOST_SEGMENTS = 4000  # nec2c takes several minutes over so many
_WHIP_RADIUS_M, _WHIP_SEGMENTS = 0.0015, 5
_ELEVATION_DEG = 2.0
_GROUND = "GN 0 0 0 0 13 0.005"  # permittivity, and siemens a metre

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Car:
    whips_m: NDArray[np.float64]  # [aerial, (right, ahead)], from the middle of the ring
    frequency_hz: float
    whip_m: float
    width_m: float = 1.15
    length_m: float = 1.9
    ahead_m: float = 0.1  # the middle of the ring, from the middle of the roof

    def deck(self) -> str:
        """The cards for NEC-2."""
        mesh_m = min(_LARGEST_MESH_M, _MESH * SPEED_OF_LIGHT_M_S / self.frequency_hz)
        feet_m, back_m = self.whips_m.round(3), -self.length_m / 2 - self.ahead_m
        xs = _lines(-self.width_m / 2, self.width_m / 2, feet_m[:, 0], mesh_m)
        ys = _lines(back_m, back_m + self.length_m, feet_m[:, 1], mesh_m)
        cards = [_wire(n, (x, y, _ROOF_M), (x, y, _ROOF_M + self.whip_m), _WHIP_SEGMENTS, _WHIP_RADIUS_M)
                 for n, (x, y) in enumerate(feet_m.tolist(), 1)]  # fmt: skip
        # A grid has the conductance of a sheet when its wires have the same surface.
        cards += [_wire(0, *ends, 1, mesh_m / 4 / math.pi) for ends in _grid(xs, ys, _ROOF_M)]
        cards += [_wire(0, a, b, math.ceil(math.dist(a, b) / mesh_m), 0.01) for a, b in _body(xs, ys)]
        if sum(int(card.split()[2]) for card in cards) > _MOST_SEGMENTS:
            raise InputError(
                f"this model needs over {_MOST_SEGMENTS} segments; give a lower frequency or a smaller roof"
            )
        whips = range(1, len(feet_m) + 1)
        cards += ["GE 0", _GROUND, *(f"LD 4 {n} 1 1 50 0" for n in whips), f"FR 0 1 0 0 {self.frequency_hz / 1e6:g} 0"]
        for n in whips:  # NEC counts azimuth anticlockwise from x, so this runs through the bearings 0° to 359°
            cards += [f"EX 0 {n} 1 0 1 0", f"RP 0 1 360 1000 {90 - _ELEVATION_DEG:g} 90 0 -1"]
        return "\n".join(["CM A ring of whips on the roof of a car", "CE", *cards, "EN", ""])

    def responses(self) -> NDArray[np.complex128]:
        """[degree of bearing, aerial], in NEC's volts."""
        if not shutil.which("nec2c"):
            raise InputError("this needs the program nec2c; on Debian or Raspberry Pi OS: sudo apt install nec2c")
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "car.nec").write_text(self.deck(), encoding="ascii")
            subprocess.run(["nec2c", "-icar.nec", "-ocar.out"], cwd=folder, check=False, capture_output=True)
            printed = Path(folder, "car.out").read_text(encoding="ascii")
        # A line of a pattern ends in the size and the phase of the vertical field, then those of the horizontal one.
        lines = re.findall(rf"^ +{90 - _ELEVATION_DEG:.2f} .* (\S+) +(\S+) +\S+ +\S+$", printed, re.MULTILINE)
        if len(lines) != 360 * len(self.whips_m):
            raise InputError(f"nec2c could not solve this model: {printed.strip().splitlines()[-1].strip()}")
        sizes, phases_deg = np.array(lines, np.float64).T
        return np.asarray((sizes * np.exp(1j * np.radians(phases_deg))).reshape(-1, 360).T)


def _lines(low_m: float, high_m: float, feet_m: NDArray[np.float64], mesh_m: float) -> list[float]:
    """Where the grid's wires lie along one axis. One passes under each whip."""
    if feet_m.min() <= low_m or feet_m.max() >= high_m:
        raise InputError("a whip stands off the roof; give a larger roof or a smaller ring")
    knots = pairwise(sorted({low_m, high_m, *feet_m.tolist()}))
    return [x for a, b in knots for x in np.linspace(a, b, math.ceil((b - a) / mesh_m), False).tolist()] + [high_m]


def _grid(xs: list[float], ys: list[float], z: float) -> Iterator[tuple[Point, Point]]:
    yield from (((a, y, z), (b, y, z)) for y in ys for a, b in pairwise(xs))
    yield from (((x, a, z), (x, b, z)) for x in xs for a, b in pairwise(ys))


def _body(xs: list[float], ys: list[float]) -> Iterator[tuple[Point, Point]]:
    """The windscreen's pillars lean forward, and the rear ones a little back."""
    tops, feet = [ys[0], ys[len(ys) // 2], ys[-1]], [ys[0] - 0.2, ys[len(ys) // 2], ys[-1] + 0.55]
    rail, wide = [*feet, feet[-1] + _BONNET_M], [xs[0] - 0.2, xs[-1] + 0.2]
    for inner, outer in zip((xs[0], xs[-1]), wide, strict=True):
        yield from (((inner, top, _ROOF_M), (outer, foot, _WAIST_M)) for top, foot in zip(tops, feet, strict=True))
        yield from (((outer, a, _WAIST_M), (outer, b, _WAIST_M)) for a, b in pairwise(rail))
    yield from (((wide[0], y, _WAIST_M), (wide[1], y, _WAIST_M)) for y in (rail[0], *rail[2:]))


def _wire(tag: int, start: Point, stop: Point, segments: int, radius_m: float) -> str:
    return f"GW {tag} {segments} {' '.join(f'{each:.4f}' for each in (*start, *stop))} {radius_m:.4f}"


def main(words: list[str]) -> None:
    parser = argparse.ArgumentParser(description="Work out what a ring of whips on a car hears, by NEC-2.")
    add = parser.add_argument
    add("--array", default="pico-star", help="an array file or a preset (default: pico-star)")
    add("--frequency", required=True, help="like 145.5M")
    add("--whip", required=True, help='its length, like "34 cm"')
    add("--width", default=str(Car.width_m), help="of the roof, in metres (default: %(default)s)")
    add("--length", default=str(Car.length_m), help="of the roof (default: %(default)s)")
    add("--ahead", default=str(Car.ahead_m), help="the ring's middle from the roof's (default: %(default)s)")
    add("--output", type=Path, required=True, help="the table to write, or with the ending .nec the model itself")
    given = parser.parse_args(words)
    try:
        sizes_m = [
            parse_quantity(each, "m", (-20, 20)) for each in (given.whip, given.width, given.length, given.ahead)
        ]
        if min(sizes_m[:3]) <= 0:
            raise InputError("--whip, --width and --length must be more than zero")
        car = Car(load_array(given.array).positions_m, parse_radio_hz(given.frequency), *sizes_m)
        text = car.deck() if given.output.suffix.lower() == ".nec" else responses_text(car.responses())
        with file_errors("write", given.output):
            given.output.write_text(text, encoding="ascii")
    except InputError as error:
        parser.exit(2, f"cdf: {error}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
