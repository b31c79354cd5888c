"""Finding the switch in a signal: first where the array file says, then anywhere."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Aerials, Array, Switch
from cdf.doctor.capture import GLIMPSE_S, Capture
from cdf.doctor.edge_rate import LEAST_BAND, EdgeSpectrum, Excerpt, Line
from cdf.doctor.period import slots_in_cycle
from cdf.doctor.spectrum import SpectralPeak, Spectrum
from cdf.dsp.condition.channel import Channel
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.edges import sight_edges, timing_of
from cdf.dsp.timing.sighting import Sighting
from cdf.dsp.timing.slots import Cutter

_STRETCHES_S = (0.1, 0.5, 0.02)  # the second for weak signals and slow switches, the third between frequent losses
_MOST_STRETCH_SAMPLES = 1 << 22
_WIDEST_HZ = 1.2e6  # enough for a dwell of 3 µs
_NEAR_STATED = 1e-3
_LEAST_SLOTS = 160  # in a look
_GUARD = 0.25
_LEAST_PRESENCE = 0.4  # of the signal's time on the air; a voice's pitch can pass for a switch, but not for long
_FAIR_CLARITY = 1500.0  # it makes the looks 0.1 s long
_MOST_UNSTATED_SLOTS = 40  # beats between signals can pass for longer cycles


@dataclass(frozen=True)
class Look:
    """One short window in which the edges were seen."""

    seen: Sighting
    start_s: float
    stop_s: float
    first_s: float  # when the first of its slots opens
    cells: NDArray[np.complex128]  # [slot, cell]

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s


@dataclass(frozen=True)
class Switching:
    channel: Channel  # its dwell is the one that was found, roughly
    guard: float
    looks: list[Look]
    slots: int  # in a cycle; 1 if no cycle shows

    @property
    def whole(self) -> list[Look]:
        """The looks through which the edges stayed in place."""
        return [look for look in self.looks if not look.seen.broken]

    @property
    def cell_s(self) -> float:
        return float((1 - 2 * self.guard) * self.channel.dwell_s / self.looks[0].cells.shape[1])


def plain_ring(slots: int, dwell_s: float) -> Array:
    """A stand-in for an array file, where a block needs only the timing."""
    return Array(aerials=Aerials(count=3, diameter_m=1.0),
                 switch=Switch(sync="reference", dwell_s=dwell_s, sequence=(1, 2, 3) + (1,) * (slots - 3)))  # fmt: skip


class Search:
    def __init__(self, capture: Capture, spectrum: Spectrum, signal: SpectralPeak, bandwidth_hz: float) -> None:
        self._capture = capture
        self._offset_hz = signal.offset_hz
        self._best_s = float(spectrum.times_s[signal.by_glimpse.argmax()])
        self._on_air_s = GLIMPSE_S * np.count_nonzero(signal.by_glimpse > signal.power / 3)
        self.widest_hz = min(0.98 * capture.info.sample_rate_hz - 2 * abs(signal.offset_hz), _WIDEST_HZ)
        self._narrowest_hz = min(3 * bandwidth_hz, self.widest_hz)
        # Twice the signal's width puts the cells beside an edge so close that no modulation can come between them.
        self._bandwidth_hz = min(2 * bandwidth_hz, self.widest_hz)

    def find(self, dwell_s: float | None, slots: int) -> Switching | None:
        """`dwell_s` and `slots` are the array file's, and are believed if they fit."""
        if self.widest_hz < self._capture.info.sample_rate_hz / 50:
            return None
        fallback = None
        for number, stretch in enumerate(self._stretches(slots * (dwell_s or 0))):
            plausible = None
            if dwell_s and self.widest_hz * dwell_s > LEAST_BAND:
                edges = EdgeSpectrum(stretch, min(max(7 / dwell_s, self._narrowest_hz), self.widest_hz))
                if line := edges.near(1 / dwell_s, _NEAR_STATED):
                    slowest = edges.fundamental(line)
                    found = self._follow(slowest, stretch, slots if slowest == line else 0)
                    if found and slowest == line and found.slots == slots:
                        return found
                    if found and found.slots > max(slots, _MOST_UNSTATED_SLOTS):
                        found = replace(found, slots=1)
                    if found and not fallback and (slowest == line or found.slots > 1):
                        fallback = self._filled_in(found, slowest, stretch, dwell_s, slots)
                elif number == 0:  # clicks or a neighbour can spoil the pulses, yet leave the edges for the finder
                    found = self._follow(Line(1 / dwell_s, _FAIR_CLARITY, sharp=False), stretch, slots)
                    if found and found.slots == slots and 2 * len(found.whole) > len(found.looks):
                        plausible = found
            found = self._blindly(stretch, dwell_s, slots)
            if found and plausible:  # only every second or third edge of a faster switch could pass for those
                faster = plausible.channel.dwell_s / found.channel.dwell_s
                return found if faster > 1.5 and abs(faster / round(faster) - 1) < _NEAR_STATED else plausible
            if found or plausible:
                return found or plausible
        return fallback

    def _blindly(self, stretch: Excerpt, dwell_s: float | None, slots: int) -> Switching | None:
        for line in self._lines(stretch):
            found = self._follow(line, stretch, slots)
            if (
                found
                and (1 if line.sharp else 2) < found.slots <= max(slots, _MOST_UNSTATED_SLOTS)
                and sum(look.duration_s for look in found.looks) > _LEAST_PRESENCE * self._on_air_s
            ):
                return self._filled_in(found, line, stretch, dwell_s, slots)
        return None

    def _filled_in(
        self, found: Switching, line: Line, stretch: Excerpt, dwell_s: float | None, slots: int
    ) -> Switching | None:
        """Neighbours with the same phase hide the edge between them, and a cycle can repeat within itself."""
        if found.slots == 1:
            return found
        if dwell_s and abs(line.rate_hz * dwell_s - 1) < _NEAR_STATED:
            return replace(found, slots=slots) if slots % found.slots == 0 else found
        same_cycle = dwell_s and abs(line.rate_hz / found.slots * dwell_s * slots - 1) < _NEAR_STATED
        if same_cycle and (slots % found.slots == 0 or found.slots >= 2 * slots):
            likely = slots
        else:
            likely = 4 if found.slots == 2 else found.slots  # a square, heard from halfway between two aerials
        if likely == found.slots:
            return found
        line = replace(line, rate_hz=line.rate_hz * likely / found.slots)
        again = self._follow(line, stretch, likely)
        return again and self._filled_in(replace(again, slots=likely), line, stretch, dwell_s, slots)

    def _stretches(self, cycle_s: float) -> Iterator[Excerpt]:
        most_s = _MOST_STRETCH_SAMPLES / self._capture.info.sample_rate_hz
        for length_s in (*_STRETCHES_S, *[16 * cycle_s] * (16 * cycle_s > max(_STRETCHES_S))):
            windows = self._capture.windows(min(length_s, most_s))
            if window := min(windows, key=lambda window: abs(window.middle_s - self._best_s), default=None):
                yield Excerpt(window, self._offset_hz)

    def _lines(self, stretch: Excerpt) -> Iterator[Line]:
        """Widest first: in too narrow a band the edges run together, and their pattern could pass for slots."""
        steps = math.ceil(math.log(self.widest_hz / self._narrowest_hz, 2.5))
        for left, band_hz in zip(
            range(steps, -1, -1), np.geomspace(self.widest_hz, self._narrowest_hz, steps + 1), strict=True
        ):
            if line := EdgeSpectrum(stretch, float(band_hz)).best(narrowest=not left):
                yield line

    def _follow(self, line: Line, stretch: Excerpt, stated_slots: int) -> Switching | None:
        """Look for these edges all through the capture, in windows as short as the signal's strength allows."""
        info, dwell_s = self._capture.info, 1 / line.rate_hz
        frequency_hz = (info.centre_hz or 0) + self._offset_hz
        channel = Channel(info, plain_ring(3, dwell_s), frequency_hz, self._bandwidth_hz)
        guard = min(_GUARD, 0.6 / (channel.cutoff_hz * dwell_s))
        cutter = Cutter(channel, max(2, math.ceil((1 - 2 * guard) * dwell_s * self._bandwidth_hz)), guard)
        window_s = max(min(max(150 / line.clarity, 0.02), 0.5), max(_LEAST_SLOTS, 8 * stated_slots) * dwell_s)
        most_drift = max(2 / stretch.duration_s, 3e-4 * line.rate_hz)
        windows = (w for w in self._capture.windows(window_s) if w.duration_s > _LEAST_SLOTS / 4 * dwell_s)
        looks = [look for window in windows if (look := _look(window, channel, cutter, most_drift))]
        whole = [look.cells for look in looks if not look.seen.broken] or [look.cells for look in looks]
        return Switching(channel, guard, looks, slots_in_cycle(whole, stated_slots)) if looks else None


def _look(window: Window, channel: Channel, cutter: Cutter, most_drift: float) -> Look | None:
    baseband = channel.select(window)
    seen = sight_edges(baseband, most_drift, channel.dwell_s)
    if seen is None:
        return None
    cells, first_s = cutter.cut(baseband, timing_of(seen, channel.dwell_s, 1))
    stop_s = window.start_s + window.duration_s
    return Look(seen, window.start_s, stop_s, first_s, cells[:, 0].astype(np.complex128) * baseband.scale)
