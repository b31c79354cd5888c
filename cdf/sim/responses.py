"""A table of what real aerials hear: a row for each bearing, with the real and imaginary parts at each aerial."""

import math
from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cdf.base.documents import csv_readings, read_text
from cdf.base.errors import InputError, listed
from cdf.base.plain import plain_text

_MAX_BYTES = 8 << 20
_WIDEST_GAP_DEG = 10.0  # across which a straight line still follows a ring a wavelength wide


@dataclass(frozen=True, eq=False)
class Responses:
    bearings_deg: NDArray[np.float64]  # rising, with one more at each end from round the compass
    volts: NDArray[np.complex128]  # [bearing, aerial], with a mean power of one

    def at(self, bearings_deg: NDArray[np.float64]) -> NDArray[np.complex128]:
        rows = np.interp(bearings_deg % 360, self.bearings_deg, np.arange(len(self.volts)))
        below = rows.astype(np.intp)
        part = (rows - below)[:, None]
        return np.asarray((1 - part) * self.volts[below] + part * self.volts[below + 1])


def find_responses(name: str, folder: Path) -> Path:
    """A file whose relative path counts from `folder`, or else one of the tables that come with cdf."""
    if (path := folder / name).suffix or path.is_file():
        return path.absolute()
    own = {each.stem: each for each in sorted(Path(str(files("cdf_hardware.aerials"))).glob("*.csv"))}
    if name.lower() not in own:
        raise InputError(f"no table of responses is called {name}; give a .csv file, {listed(list(own), 'or')}")
    return own[name.lower()]


@lru_cache(maxsize=4)
def load_responses(path: Path) -> Responses:
    """Lines above the header are skipped. Cells may be parted by semicolons, with decimal commas."""
    for _, rows in csv_readings(read_text(path, _MAX_BYTES), path):
        for number, row in enumerate(rows):
            names = ["_".join(plain_text(name).lower().split()) for name in row]
            if {"bearing_deg", "re1", "im1"} <= set(names):
                count = next(n for n in range(len(names)) if not {f"re{n + 1}", f"im{n + 1}"} <= set(names))
                wanted = ["bearing_deg", *(f"{part}{n + 1}" for n in range(count) for part in ("re", "im"))]
                columns = {name: names.index(name) for name in wanted}
                lines = [(n, cells) for n, cells in enumerate(rows[number + 1 :], number + 2) if "".join(cells).strip()]
                return _checked(path, [_numbers(f"{path}, line {n}", cells, columns, len(row)) for n, cells in lines])
    raise InputError(f"{path} has no header line with the columns bearing_deg, re1, im1, re2, im2 and so on")


def responses_text(volts: NDArray[np.complex128]) -> str:
    """For [whole degree, aerial]."""
    parts = np.ascontiguousarray(_scaled(volts)).view(np.float64)
    header = ["bearing_deg", *(f"{part}{n + 1}" for n in range(volts.shape[1]) for part in ("re", "im"))]
    rows = ([str(degree), *(f"{each:.4f}" for each in row)] for degree, row in enumerate(parts.tolist()))
    return "".join(",".join(row) + "\n" for row in (header, *rows))


def _numbers(place: str, cells: list[str], columns: dict[str, int], width: int) -> list[float]:
    if "".join(cells[width:]).strip():
        raise InputError(f"{place} has more cells than the header; use a point in decimals")
    found = []
    for name, column in columns.items():
        cell = plain_text(cells[column]).strip() if column < len(cells) else ""
        try:
            found.append(float(cell.replace(",", ".")))
        except ValueError:
            found.append(math.nan)
        if not abs(found[-1]) < 1e30:
            raise InputError(f"{place}: {name} is {cell[:40]!r}; it must be a plain number")
    return found


def _checked(path: Path, rows: list[list[float]]) -> Responses:
    if not rows:
        raise InputError(f"{path} has no rows; it needs one at least every {_WIDEST_GAP_DEG:g}° round the compass")
    table = np.array(rows)
    bearings_deg, order = np.unique(table[:, 0] % 360, return_index=True)
    bearings_deg = np.concatenate([bearings_deg[-1:] - 360, bearings_deg, bearings_deg[:1] + 360])
    if (gaps_deg := np.diff(bearings_deg)).max() > _WIDEST_GAP_DEG + 1e-6:
        raise InputError(
            f"{path} has no row for {gaps_deg.max():g}° after the bearing {bearings_deg[gaps_deg.argmax()] % 360:g}°; "
            f"it needs one at least every {_WIDEST_GAP_DEG:g}°"
        )
    volts = np.ascontiguousarray(table[order, 1:]).view(np.complex128)
    if not np.abs(volts).max() > 1e-30:
        raise InputError(f"{path} holds only zeros, so its aerials would hear nothing")
    return Responses(bearings_deg, _scaled(volts)[np.arange(-1, len(volts) + 1) % len(volts)])


def _scaled(volts: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return volts / math.sqrt(np.mean(np.abs(volts) ** 2))
