"""Every fault that the simulator has, mixed at random."""

import numpy as np
import pytest

from support import ALL, PICO_HZ, bearings, confident_wrong, star, usable


def mixed(seed):
    """A scene in which each fault has about one chance in three, and its true bearing."""
    rng = np.random.default_rng(seed)

    def some(**choices):
        return {name: value for name, value in choices.items() if rng.random() < 0.35}

    talker = {
        "bearing_deg": rng.uniform(0, 360),
        "cn0_dbhz": rng.uniform(50, 85),
        "modulation": str(rng.choice(["fm", "am", "cw", "ssb"])),
        "carrier_offset_hz": rng.uniform(-1500, 1500),
    }
    switch = {"start_slot": rng.uniform(0, 9)} | some(
        clock_error_ppm=rng.uniform(-1, 1) * 10 ** rng.uniform(2, 4.47),
        clock_drift_ppm_per_s=rng.uniform(-1, 1) * 10 ** rng.uniform(0, 2.3),
        transient_dbhz=rng.uniform(35, 52),
        leakage_db=rng.uniform(-45, -25),
        settle_s=rng.uniform(0, 2e-6),
    )
    receiver = some(level_dbfs=rng.uniform(-5, 12), image_db=rng.uniform(-45, -25))
    loose = {
        "aerial": int(rng.integers(1, 9)),
        "level_db": rng.uniform(-50, -8),
        "start_s": max(0, rng.uniform(-0.3, 0.3)),
    }
    others = some(
        sparks={"rate_hz": rng.uniform(20, 300), "level_db": rng.uniform(10, 30)},
        spur=[{"frequency_hz": PICO_HZ + rng.uniform(-60e3, 60e3), "cn0_dbhz": rng.uniform(40, 65)}],
        loose=[loose],
        loss=[{"at_s": rng.uniform(0.1, 0.4), "samples": int(rng.integers(1, 20_000))}],
    )
    return star(talker, faults=switch, receiver=receiver, duration_s=0.5, seed=seed, **others), talker["bearing_deg"]


@pytest.mark.parametrize("settings", [{}, ALL], ids=["channel", "band"])
def test_nothing_usable_is_wrong_and_most_is_usable(settings):
    count = 0
    for seed in range(30):
        made, true_deg = mixed(seed)
        found = bearings(made, **settings)
        assert confident_wrong(found, true_deg) == [], seed
        assert all(abs(each.frequency_hz - PICO_HZ) < 6e3 for each in usable(found)), seed
        count += len(usable(found))
    assert count > 0.7 * 30 * 5


@pytest.mark.parametrize("seed", [228, 298, 1220])
def test_a_spark_that_a_strong_signal_saves_from_blanking_is_not_listed(seed):
    assert all(abs(each.frequency_hz - PICO_HZ) < 6e3 for each in usable(bearings(mixed(seed)[0], **ALL)))
