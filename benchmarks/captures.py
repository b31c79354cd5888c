"""Captures on `pico-star` for the benchmarks to play, with perfect aerials or with what real whips hear."""

import math
import os
from pathlib import Path

import numpy as np

from cdf.array.geometry import load_array
from cdf.model.records import usable
from cdf.sim.responses import find_responses
from cdf.sim.scene import Emitter, Receiver, Scene, Site, Street, SwitchFaults
from cdf.sim.source import SceneSource

CENTRE_HZ, RASTER_HZ = 145e6, 25e3
CAR = os.environ.get("CDF_AERIALS", "car-2m")  # a table of responses, by its name or its path
LAP_S = 2643 * 378e-6  # the switch makes whole turns in this time, so that the samples can be played again and again
FADE_S = 0.02


def lap(emitters, rate_hz=2.4e6, aerials=None):
    """A second of 8-bit IQ, as bytes. `aerials` is a table like `CAR`.

    What would follow its end fades into its start. A jump there would be a click from every station at once.
    """
    scene = Scene(
        array=load_array("pico-star"),
        receiver=Receiver(sample_rate_hz=rate_hz, centre_hz=CENTRE_HZ, dc_dbfs=-38),
        switch=SwitchFaults(start_slot=2.4),
        site=Site(responses=aerials and str(find_responses(aerials, Path()))),
        emitters=tuple(emitters),
        duration_s=LAP_S + FADE_S,
    )
    source = SceneSource(scene)
    samples = np.concatenate([block.data[:, 0] for block in source.blocks(source.info)])
    samples, beyond = np.split(samples, [round(LAP_S * rate_hz)])
    share = np.sin(np.linspace(0, np.pi / 2, len(beyond)))[:, None]
    start = share * (samples[: len(beyond)] - 127.5) + share[::-1] * (beyond - 127.5)
    samples[: len(beyond)] = np.clip(start + 128, 0, 255)
    return samples.tobytes()


def crowd(stations, rate_hz=2.4e6, street=None):
    """Voices and carriers on random channels. `street` is the speed among scatter at −15 dB, in m/s."""
    rng, reach = np.random.default_rng(stations), int(0.4 * rate_hz / RASTER_HZ)
    steps = rng.choice([n for n in range(-reach, reach + 1) if n], stations, replace=False)
    return [
        Emitter(
            frequency_hz=CENTRE_HZ + RASTER_HZ * int(step),
            bearing_deg=bearing_deg,
            cn0_dbhz=rng.uniform(62, 78),
            modulation=str(rng.choice(["fm", "fm", "am", "cw"])),
            carrier_offset_hz=rng.uniform(-400, 400),
            street=None if street is None else Street(level_db=-15, speed_m_s=street),
        )
        for step, bearing_deg in zip(steps, rng.uniform(0, 360, stations).tolist(), strict=True)
    ]


def judge(records, emitters):
    """How many of these JSON records are usable and right, and how many usable and wrong or of no station."""
    truth = {emitter.frequency_hz: emitter.bearing_deg for emitter in emitters}
    right = wrong = 0
    for found in records:
        if usable(found["flags"]):
            true_deg = truth.get(RASTER_HZ * round(found["frequency_hz"] / RASTER_HZ), math.nan)
            is_right = abs(math.remainder(found["bearing_deg"] - true_deg, 360)) <= max(3, 4 * found["sigma_deg"])
            right, wrong = right + is_right, wrong + (not is_right)
    return right, wrong
