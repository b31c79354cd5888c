"""The aerial switch, with its own clock, dead time, clicks and leakage."""

import math

import numpy as np
from numpy.typing import NDArray

from cdf.sim.modulation import phasor
from cdf.sim.scene import Scene


class SwitchRun:
    """The switch during one stretch of evenly spaced instants."""

    def __init__(self, scene: Scene, time_s: NDArray[np.float64], step_s: float) -> None:
        self._scene = scene
        self._step_s = step_s
        faults, rate_hz = scene.switch, scene.receiver.sample_rate_hz
        self._dwell_s = scene.array.dwell_s(rate_hz)
        # Each instant stands for the step around it, so an edge between instants keeps its exact place.
        self._bounds_s = np.append(time_s, time_s[-1] + step_s) - step_s / 2
        run_s = self._bounds_s - scene.array.switch.offset_samples / rate_hz
        fast = 1e-6 * (faults.clock_error_ppm + faults.clock_drift_ppm_per_s * self._bounds_s / 2)
        self._slots = run_s * (1 + fast) / self._dwell_s + faults.start_slot
        self._edges = np.arange(math.floor(self._slots[0]), math.floor(self._slots[-1]) + 2)
        self.slot_time_s = np.interp(self._edges[:-1] + 0.5, self._slots, self._bounds_s)

    @property
    def cycles(self) -> NDArray[np.float64]:
        """How many turns the switch has made at each instant."""
        return (self._slots[1:] + self._slots[:-1]) / (2 * len(self._scene.array.sequence))

    def output(self, voltages: NDArray[np.complex128], sequence: tuple[int, ...]) -> NDArray[np.complex64]:
        """The common port at each instant, given the aerials' voltages as [slot of this stretch, aerial].

        With no sequence it is the last aerial, the one at the centre, which is not switched.
        """
        if not sequence:
            area = np.concatenate([[0], np.cumsum(voltages[:, -1])])
            return self._rate_of_change(np.interp(self._slots, self._edges, area))
        faults = self._scene.switch
        gains_db, phases_deg = np.array(faults.cable_gains_db or 0), np.array(faults.cable_phases_deg or 0)
        voltages = voltages[:, :-1] * 10 ** (gains_db / 20) * np.exp(1j * np.radians(phases_deg))
        for loose in self._scene.loose:
            is_loose = (loose.start_s <= self.slot_time_s) & (self.slot_time_s < loose.stop_s)
            voltages[is_loose, loose.aerial - 1] *= 10 ** (loose.level_db / 20)
        aerial = np.take(sequence, self._edges[:-1] % len(sequence))
        value = np.where(aerial > 0, voltages[np.arange(len(aerial)), aerial - 1], 0)
        if faults.leakage_db is not None:
            value = value + 10 ** (faults.leakage_db / 20) * (voltages.sum(axis=1) - value)
        dead = faults.settle_s / self._dwell_s
        area = np.concatenate([[0], np.cumsum(value * (1 - dead))])
        knots = (self._edges[:, None] + np.array([-dead, dead]) / 2).ravel()
        return self._rate_of_change(np.interp(self._slots, knots, np.repeat(area, 2)))

    def clicks(self) -> NDArray[np.complex64]:
        """An impulse at each edge, there whether or not anything is on the air, with lines of unit power."""
        edge_s = np.interp(self._edges[1:-1], self._slots, self._bounds_s)
        kicks = phasor(-self._scene.receiver.centre_hz * edge_s) * (self._dwell_s / self._step_s)
        position = (edge_s - self._bounds_s[0]) / self._step_s + 0.5
        before = np.floor(position).astype(np.intp)
        clicks = np.zeros(len(self._slots) + 2, np.complex64)
        np.add.at(clicks, before, kicks * (1 - position + before))
        np.add.at(clicks, before + 1, kicks * (position - before))
        return clicks[1 : len(self._slots)]

    def reference(self) -> NDArray[np.complex64]:
        """The reference output: a tick at, or a wave that rises at, the opening of the first slot."""
        length = len(self._scene.array.sequence)
        offset_s = self._scene.array.switch.offset_samples / self._scene.receiver.sample_rate_hz
        cycles = (self._slots + offset_s / self._dwell_s) / length
        shape = self._scene.switch.reference
        if shape == "sine":
            area = -np.cos(2 * np.pi * cycles) / (2 * np.pi)
        else:
            tick = 1 / (self._scene.receiver.sample_rate_hz * self._dwell_s * length)
            width, lead = (tick, tick / 2) if shape == "tick" else (0.5, 0.0)
            whole, part = np.divmod(cycles + lead, 1)
            area = (whole - whole[0]) * width + np.minimum(part, width)
        return self._rate_of_change(area * length)

    def _rate_of_change(self, area: NDArray[np.float64] | NDArray[np.complex128]) -> NDArray[np.complex64]:
        return (np.diff(area) / np.diff(self._slots)).astype(np.complex64)
