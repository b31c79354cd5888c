"""An array that learns itself. The looks are made from tables of real whips, and judged on open ground."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from cdf.array.calibration import SECTORS, Band, Calibration, load_with_learning
from cdf.calibration.learning.advice import advice, learnt
from cdf.calibration.learning.learner import Learner
from cdf.calibration.learning.lesson import study
from cdf.calibration.learning.looks import LOOKS_A_SECTOR, Looks
from cdf.calibration.learning.model import Model
from hunts import ARRAY, HZ, drive, on_open_ground, standing, whips
from support import rms, shared

CAR, PERFECT, UHF_HZ = whips(), whips(None, 0), 433.92e6


def lesson_from(looks, hz=HZ, place_m=None, base=None):
    return study(Model(ARRAY, hz, base), Looks(looks), place_m)


def judged(table, band, hz=HZ):
    """The rms error and the median sigma. Sigma must tell the truth."""
    errors_deg, sigmas_deg, _ = on_open_ground(table, band, hz)
    assert np.mean(np.abs(errors_deg) < 2 * sigmas_deg) >= 0.8
    assert not np.any(np.abs(errors_deg) > np.maximum(3, 4 * sigmas_deg))
    return rms(errors_deg), np.median(sigmas_deg)


def taught(learner, looks, hz=HZ, has_moved=True):
    """As the engine would, with half a second of signal for each look."""
    for each in looks:
        learner.heard_s += 0.5
        learner.add(hz, each, has_moved)
        if learner.latest.is_due(learner.heard_s):
            learner.latest.take(learner.latest.study(learner.heard_s)())
    if learner.latest.is_due(math.inf):
        learner.latest.take(learner.latest.study(learner.heard_s)())
    return learner


@pytest.mark.parametrize(
    ("name", "hz"), [("car-2m", HZ), ("car-2m-quarter-wave", HZ), ("car-70cm", UHF_HZ), ("another car", HZ)]
)
def test_an_ordinary_hunt_learns_the_car(name, hz):
    table = whips(shared("aerials/car-2m.csv") if name == "another car" else name, hz=hz)
    lesson = lesson_from(drive(table), hz)
    errors_deg, sigmas_deg, flagged = on_open_ground(table, lesson.band, hz)
    assert (len(errors_deg), flagged < 0.05) == (72, True)
    assert judged(table, lesson.band, hz)[0] < min(1.5, 0.6 * rms(on_open_ground(table, None, hz)[0]))
    assert np.median(sigmas_deg) < 2.5
    assert lesson.progress.errors_deg[1] < lesson.progress.errors_deg[0]


def test_before_any_learning_a_car_is_no_reflection():
    assert on_open_ground(CAR, None)[2] < 0.1
    assert judged(CAR, None)[1] > 3


def test_signals_from_unknown_bearings_teach_the_cables_and_the_coupling():
    apart = np.minimum(steps := np.abs(np.arange(8) - np.arange(8)[:, None]), 8 - steps)
    table = PERFECT @ np.array([1, -0.4 + 0.2j, 0.1j, 0.05, -0.03])[apart] * np.exp(0.2j * np.cos(np.arange(8) ** 2))
    lesson = lesson_from(standing(table))
    assert lesson.progress.applied == "leads"
    assert judged(table, lesson.band)[0] < 0.25
    assert on_open_ground(table, lesson.band)[1].max() < 1


def two_foxes(at_s):
    return (900, -700) if at_s % 30 < 15 else (700, 100)


def a_wall_behind(bearing_deg, *_):
    return [(180 - bearing_deg, 0.4 * np.exp(-12j * abs(math.cos(math.radians(bearing_deg)))))]


AWKWARD = {
    "a short drive": lambda table, seed: drive(table, 30, seed),
    "a straight road": lambda table, seed: drive(table, 100, seed, lambda _: (500, 2000), straight=True),
    "a distant transmitter": lambda table, seed: drive(table, 250, seed, lambda _: (5e4, 2e4)),
    "a transmitter that walks": lambda table, seed: drive(table, 250, seed, lambda s: (900 + s, s / 2 - 700)),
    "one that drives": lambda table, seed: drive(table, 250, seed, lambda s: (900 * math.cos(s / 100), 9 * s - 3000)),
    "two on one channel": lambda table, seed: drive(table, 250, seed, two_foxes),
    "a wrong heading": lambda table, seed: drive(table, 250, seed, heading_error_deg=20),
    "a reversed heading": lambda table, seed: drive(table, 250, seed, heading_error_deg=180),
    "a wall beside the road": lambda table, seed: drive(table, 100, seed, straight=True, others=a_wall_behind),
    "a reflection that comes along": lambda table, seed: drive(table, 250, seed, others=lambda *_: [(20, 0.3j)]),
    "parked by a wall": lambda table, seed: standing(table, 48, seed, others=a_wall_behind),
    "parked by a lamp post": lambda table, seed: standing(table, 48, seed, others=lambda _: [(20, 0.3j)]),
}


@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("table", [CAR, PERFECT], ids=["car", "perfect"])
def test_it_never_makes_things_worse(case, table):
    before_deg = judged(table, None)[0]
    for seed in range(2):
        band = lesson_from(AWKWARD[case](table, seed)).band
        assert judged(table, band)[0] < 1.05 * before_deg
        assert len(on_open_ground(table, band)[0]) == 72


def test_a_perfect_array_is_left_alone():
    lesson = lesson_from(drive(PERFECT))
    assert (lesson.band, advice(lesson.progress)) == (None, "the array needs no correction")


def test_a_turn_is_named_and_stays_in_sigma_unless_the_place_is_known():
    looks = drive(CAR, heading_error_deg=-6)
    unknown, known = lesson_from(looks), lesson_from(looks, place_m=np.array([900.0, -700.0]))
    assert "read 6° low" in advice(unknown.progress)
    assert judged(CAR, unknown.band)[1] > 4
    assert np.mean(on_open_ground(CAR, known.band)[0]) == pytest.approx(6, abs=0.7)


def test_a_known_place_serves_for_cables_of_any_length():
    table = whips(leads_deg=0) * np.exp(2j * np.pi * np.random.default_rng(3).random(8))
    assert judged(table, lesson_from(drive(table), place_m=np.array([900.0, -700.0])).band)[0] < 1.5


def test_the_side_that_has_not_been_heard_is_asked_for():
    progress = lesson_from(drive(CAR, 100, 0, lambda _: (400, 2000), straight=True, wild=0)).progress
    assert advice(progress) == "drive so that a transmitter is on your left"
    assert np.mean(progress.sigmas_deg[2:10]) < 0.8 * np.mean(progress.sigmas_deg[14:22])
    assert not any(learnt(progress)[14:22])


@pytest.fixture(scope="module")
def learnt_car():
    return taught(Learner(ARRAY, None), drive(CAR)).to_keep()


def another_day(table, count, seed):
    return [replace(look, trail=seed) for look in drive(table, count, seed)]


@pytest.mark.parametrize("change", ["moved", "another car"])
def test_a_change_is_noticed_and_learnt(learnt_car, change):
    table = whips(moved_m=0.04) if change == "moved" else whips(shared("aerials/ground-2m.csv"))
    learner, looks = Learner(ARRAY, learnt_car), another_day(table, 400, 5)
    noticed = next(n for n, look in enumerate(looks) if learner.add(HZ, look, True) or learner.notes)
    assert noticed < 100
    assert learner.notes[0].startswith("the array has changed on 145.5 MHz")
    calibration = learner.in_use()
    assert judged(table, calibration and calibration.nearest(HZ))[1] > 2
    assert judged(table, taught(learner, looks[noticed + 1 :]).in_use().nearest(HZ))[0] < 2
    assert len(learner.notes) == 1


def test_streets_and_walls_are_no_change(learnt_car):
    learner = Learner(ARRAY, learnt_car)
    taught(learner, another_day(CAR, 600, 6))
    parked = [replace(look, trail=9, place_m=(0.0, 0.0)) for look in standing(CAR, 96, others=a_wall_behind)]
    assert taught(learner, parked, has_moved=False).notes == []


def test_the_file_goes_on_from_day_to_day_and_keeps_its_size(learnt_car, tmp_path):
    (path := tmp_path / "car.json").write_text(learnt_car.text())
    first_deg = judged(CAR, learnt_car.nearest(HZ))[1]
    for day in (1, 2):
        path.write_text(taught(Learner(ARRAY, load_with_learning(path)), another_day(CAR, 500, day)).to_keep().text())
    kept = load_with_learning(path)
    assert 500 < len(kept.learning[0].looks) <= SECTORS * LOOKS_A_SECTOR
    assert path.stat().st_size < 150_000  # as the manual says, of a band that is full
    assert judged(CAR, kept.nearest(HZ))[1] < 1.05 * first_deg


def test_a_recording_played_twice_teaches_once():
    looks = drive(CAR, 60)
    assert sum(taught(Learner(ARRAY, None), looks * 2).latest.progress.looks) == 60


def test_bands_are_kept_apart(learnt_car):
    assert learnt_car.nearest(UHF_HZ) is None
    table = whips("car-70cm", hz=UHF_HZ)
    both = taught(Learner(ARRAY, learnt_car), drive(table, 200), UHF_HZ).to_keep()
    assert both.nearest(HZ) == learnt_car.nearest(HZ)
    assert judged(table, both.nearest(UHF_HZ), UHF_HZ)[0] < 1


def test_an_older_calibration_is_improved_and_never_dropped():
    gains = np.exp(2j * np.pi * np.random.default_rng(3).random(8))
    table, old = (
        whips(leads_deg=0) * gains,
        Band(frequency_hz=HZ, gains=tuple(zip(gains.real.tolist(), gains.imag.tolist(), strict=True))),
    )
    learner = taught(Learner(ARRAY, Calibration.of(ARRAY, old)), drive(table, 8))
    assert learner.in_use().nearest(HZ) == learner.to_keep().nearest(HZ) == old
    assert judged(table, taught(learner, drive(table)).in_use().nearest(HZ))[0] < 1.5
