"""One turn of the switch: each slot's level and phase, over a stretch in which nothing changed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cdf.doctor.passages import Passage, by_slot, middle_looks, steps_across
from cdf.doctor.switching import Switching

DARK_DB = -9.0
_MOST_SKIP = 3  # slots across which a phase is carried
_NOISY_DB = 12.0  # above this, what passes for the noise floor is mostly the switch's own splatter


@dataclass(frozen=True)
class Cycle:
    start_s: float
    stop_s: float
    opens_s: float  # when its slot 0 does
    levels_db: NDArray[np.float64]  # against a typical live slot
    phases_rad: NDArray[np.float64]  # NaN where too dark
    sigma_rad: float
    snr_db: float  # within a slot
    off_tune_hz: float  # from the channel that it was measured in


def measure(passage: Passage, switching: Switching, noise_per_hz: float) -> Cycle:
    looks, slots, channel, cell_s = middle_looks(passage), switching.slots, switching.channel, switching.cell_s
    power = np.mean([by_slot(np.mean(np.abs(look.cells) ** 2, axis=1), n, slots)[0] for n, look in looks], axis=0).real
    frequency_hz = np.linspace(-0.5, 0.5, 65) * channel.rate_hz
    response = channel.gain(frequency_hz) * np.sinc(frequency_hz * cell_s)
    noise = noise_per_hz * channel.rate_hz * float(np.mean(response**2))
    typical = float(np.median(power[power >= power.max() / 4]))
    snr_db = 10 * math.log10(max(typical / noise - 1, 1e-3))
    floor = min(noise, float(power.min())) if snr_db < _NOISY_DB else 0.0
    levels_db = 10 * np.log10(np.maximum((power - floor) / (typical - floor + 1e-200), 1e-3 + 0.03 * floor / typical))
    lit = np.flatnonzero(levels_db > DARK_DB) if levels_db.max() > DARK_DB else np.arange(slots)

    # Within a slot only the carrier turns the phase. Take that turning out of the steps between slots.
    inner = np.sum(
        [by_slot(np.sum(k.cells[:, 1:] * k.cells[:, :-1].conj(), axis=1), n, slots)[0] for n, k in looks], axis=0
    )
    turn_rad_s = float(np.angle(inner[lit].sum())) / cell_s
    skips = (lit - np.roll(lit, 1) - 1) % slots + 1
    apart_s = (skips - 1 + 2 * switching.guard) * channel.dwell_s + cell_s
    steps_rad, variances = np.zeros(len(lit)), np.full(len(lit), math.pi**2)
    for skip in set(skips.tolist()) & set(range(1, _MOST_SKIP + 1)):
        means, spreads = np.sum([steps_across(look, first, slots, skip) for first, look in looks], axis=0)[
            :, lit[skips == skip]
        ]
        steps_rad[skips == skip] = np.angle(means) - turn_rad_s * apart_s[skips == skip]
        variances[skips == skip] = spreads.real / (np.abs(means) ** 2 + 1e-200)
    variances[(skips > 1) & (apart_s * channel.bandwidth_hz > 2.5)] = math.pi**2  # modulation may have come between
    # Round the cycle the steps must add up to whole turns. Share what is left over by how unsure each one is.
    left_rad = math.remainder(steps_rad.sum(), math.tau)
    by_tuning = (0.2 / channel.dwell_s) ** 2 * apart_s * apart_s.sum()
    unsure = np.where(variances < 1, variances, 1e3) + by_tuning
    steps_rad -= left_rad * unsure / unsure.sum()
    phases_rad = np.full(slots, np.nan)
    phases_rad[lit] = np.cumsum(steps_rad)
    first, look = looks[0]
    return Cycle(
        start_s=look.start_s,
        stop_s=looks[-1][1].stop_s,
        opens_s=look.first_s + -first % slots * channel.dwell_s,
        levels_db=levels_db,
        phases_rad=phases_rad,
        sigma_rad=math.sqrt(np.sort(variances)[:-1].sum() / 4),
        snr_db=snr_db,
        off_tune_hz=(turn_rad_s + left_rad * by_tuning.sum() / unsure.sum() / apart_s.sum()) / math.tau,
    )
