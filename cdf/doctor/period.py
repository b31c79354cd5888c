"""How many slots make a cycle."""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cdf.array.geometry import MAX_SLOTS

_LEAST_CONTRAST = 8.0  # standard deviations


def _unturning(cells: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Undoes what FM adds to each step, judged by the cells on either side, unless they are too noisy to say."""
    turns = cells[1:, 1] * cells[1:, 0].conj() * cells[:-1, -1] * cells[:-1, -2].conj()
    within = cells[:, 1:] * cells[:, :-1].conj()
    steady = abs(np.vdot(within[:, :-1], within[:, 1:])) > 0.8 * np.vdot(within[:, 1:], within[:, 1:]).real
    return np.asarray(np.exp(-1j * np.angle(turns) * steady))


def slots_in_cycle(looks: list[NDArray[np.complex128]], stated: int) -> int:
    """The period of the slots' levels and of the steps between them.

    What a period P explains is their mean autocovariance at P, 2P, ... Each look is taken on its own, so losses and
    changes of bearing do no harm.
    """
    reach = min(int(np.median([len(cells) for cells in looks])) // 2, 8 * MAX_SLOTS)
    covariance, pairs, variance, count = np.zeros(reach + 1), np.full(reach + 1, 1e-9), 0.0, 0
    for cells in looks:
        after, before = cells[1:, 0], cells[:-1, -1]
        power = np.abs(after) ** 2 + np.abs(before) ** 2
        series = np.stack([2 * after * before.conj(), 2 * np.abs(after) ** 2 - power])
        if cells.shape[1] > 2:
            series[0] *= _unturning(cells)
        series /= power + 0.1 * power.mean() + 1e-60  # or the syllables of AM and SSB would have periods of their own
        series -= series.mean(axis=1, keepdims=True)
        spectra = scipy.fft.fft(series, scipy.fft.next_fast_len(series.shape[1] + reach))
        covariance += scipy.fft.ifft((np.abs(spectra) ** 2).sum(axis=0)).real[: reach + 1]
        pairs += np.maximum(series.shape[1] - np.arange(reach + 1), 0)
        variance, count = variance + float(np.sum(np.abs(series) ** 2)), count + series.shape[1]
    periods = range(1, min(reach // 2, MAX_SLOTS) + 1)
    explained = np.array([covariance[p::p].sum() / pairs[p::p].sum() for p in periods])
    explained -= explained[0]  # slow changes of level lift them all
    noise = variance / count / np.sqrt([pairs[p::p].sum() for p in periods])
    explained[explained < _LEAST_CONTRAST * noise + 1e-4] = 0
    if not explained.any():
        return 1
    # A tone can keep step with the switch and make a longer period fit better, so the stated one gets some grace.
    if 0 < stated <= len(explained) and explained[stated - 1] > 0.3 * explained.max():
        return next(p for p in periods if stated % p == 0 and explained[p - 1] > 0.9 * explained[stated - 1])
    share = explained / explained.max() - 0.3 * np.minimum(np.array(periods) / 64, 1)  # and so do short ones
    return int(np.argmax(share > share.max() - 0.12)) + 1
