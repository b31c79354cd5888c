"""The limiter and the delay-line phase discriminator (§6.4, §6.9)."""

import numpy as np
from numpy.typing import NDArray

from cdf.array.geometry import Array, spans_plane


def limit(cells: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """Keep the phase and discard the amplitude. Zero, which means no sample, stays zero."""
    return np.asarray(cells * (1 / np.maximum(np.abs(cells), np.float32(1e-30))))


def delay_and_mix(cells: NDArray[np.complex64], dwells: int) -> NDArray[np.complex64]:
    """x(t)·conj(x(t − delay)) on [cycle, slot, cell]: the phase becomes its own change over the delay."""
    by_slot = cells.reshape(-1, cells.shape[2])
    mixed = np.zeros_like(by_slot)
    mixed[dwells:] = by_slot[dwells:] * by_slot[:-dwells].conj()
    return mixed.reshape(cells.shape)


class Discriminator:
    """`stages` delays in a row. With two, the phase y becomes y₂ − 2y₁ + y₀.

    A carrier offset adds the same to every first difference, so the second has none of it. Each slot of the
    cycle is one output, unless its difference would take in an all-off slot. If too few outputs are left to
    give a bearing, longer delays supply more.
    """

    def __init__(self, array: Array, stages: int) -> None:
        self._stages = stages
        self._outputs: dict[int, NDArray[np.bool_]] = {}  # for each delay, the slots that are outputs
        slots, size_m = len(array.sequence), np.abs(array.positions_m).max()
        self.weights = np.empty((0, slots))  # [output, slot]: an output's phase is this sum of the slots'
        self.baselines_m = np.empty((0, 2))  # which is that of an aerial standing here
        # After one difference, a longer delay would turn a carrier offset into a phase of another size.
        for dwells in range(1, slots if stages > 1 else 2):
            weights, usable = np.eye(slots), array.live
            for _ in range(stages):
                weights = weights - np.roll(weights, dwells, axis=0)
                usable = usable & np.roll(usable, dwells)
            usable &= np.linalg.norm(weights @ array.slot_positions_m, axis=1) > (1e-6 * size_m if stages > 1 else -1)
            if usable.any():
                self._outputs[dwells] = usable
                self.weights = np.vstack([self.weights, weights[usable]])
                self.baselines_m = self.weights @ array.slot_positions_m
            if self.gives_bearing():
                return

    def gives_bearing(self, spare_output: bool = False) -> bool:
        """With `spare_output`, whether it would if the outputs shared an unknown phase."""
        return spans_plane(self.baselines_m[1:] - self.baselines_m[:1] if spare_output else self.baselines_m)

    def process(self, limited: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """e^{j·difference} as [cycle, output]. The paper's sine-law output is its imaginary part."""
        outputs = []
        for dwells, usable in self._outputs.items():
            mixed = limited
            for _ in range(self._stages):
                mixed = delay_and_mix(mixed, dwells)
            outputs.append((mixed.mean(axis=2) if mixed.shape[2] > 1 else mixed[:, :, 0]).compress(usable, axis=1))
        return np.hstack(outputs)
