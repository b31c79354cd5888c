"""One imperfection at a time: the bearing is still given, and whatever the operator can mend is named."""

import re

import msgspec
import numpy as np
import pytest

from cdf.dsp.report.silence import NO_BEARING, WIDE_NOISE
from support import (
    ALL,
    BLANK,
    PICO_HZ,
    bearings,
    confident_wrong,
    errors_deg,
    notes,
    pico,
    reports,
    rms,
    star,
    usable,
    worst_deg,
)

VOICE = {"modulation": "fm", "cn0_dbhz": 65}
CHANNEL = {"frequencies_hz": (PICO_HZ,)}
ROTATION_HZ = 1 / (9 * 42e-6)
NOISE = {"modulation": "noise", "width_hz": 500e3, "cn0_dbhz": 78}
either_way = pytest.mark.parametrize("settings", [CHANNEL, ALL], ids=["channel", "band"])


def found_in(heard):
    return [bearing for report in heard for bearing in report.bearings]


@either_way
def test_sparks_cost_next_to_nothing(settings):
    weak = VOICE | {"cn0_dbhz": 55}
    quiet = bearings(star(weak, duration_s=1, receiver={"level_dbfs": -25}), **settings)
    found = usable(
        bearings(star(weak, duration_s=1, receiver={"level_dbfs": -25}, sparks={"level_db": 25}), **settings)
    )
    assert len(found) >= 9
    assert rms(errors_deg(found, 73)) < 2 * rms([each.sigma_deg for each in quiet])


def test_short_pulses_are_not_taken_for_sparks():
    made = star({"cn0_dbhz": 80, "start_s": 0.04, "stop_s": 0.0425, "repeat_s": 0.1}, sparks={"level_db": 15})
    found = usable(bearings(made))
    assert len(found) == 3
    assert worst_deg(found, 73) < 2


@either_way
def test_a_clipped_signal_is_usable_and_its_products_are_not(settings):
    other = VOICE | {"frequency_hz": PICO_HZ - 50e3, "bearing_deg": 200, "cn0_dbhz": 84}
    found = usable(
        bearings(star(VOICE | {"cn0_dbhz": 90}, other, rate_hz=512e3, receiver={"level_dbfs": 9}), **settings)
    )
    wanted = [each for each in found if abs(each.frequency_hz - PICO_HZ) < 3e3]
    assert [each.flags[0] for each in wanted] == ["overload"] * 3
    assert worst_deg(wanted, 73) < 3
    assert all(abs(each.frequency_hz - (PICO_HZ - 50e3)) < 3e3 for each in found if each not in wanted)


def test_a_channel_on_a_product_of_clipping_gives_nothing_usable():
    pair = [VOICE | {"frequency_hz": PICO_HZ - hz, "bearing_deg": hz / 400, "cn0_dbhz": 90} for hz in (50e3, 100e3)]
    assert usable(bearings(star(*pair, rate_hz=512e3, receiver={"level_dbfs": 9}), **CHANNEL)) == []


@pytest.mark.parametrize("level_db", [-14, -50])
def test_a_whip_that_comes_loose_is_named_and_so_is_its_return(level_db):
    loose = [{"aerial": 4, "level_db": level_db, "start_s": 0.3, "stop_s": 0.9}]
    heard = reports(star(VOICE, duration_s=1.4, loose=loose))
    lost, back = notes(heard)
    assert lost.startswith("aerial 4 is 14 dB weaker" if level_db == -14 else "aerial 4 hears next to nothing")
    assert back == "aerial 4 is working again"
    assert [heard[n].faulty_aerials for n in (2, 8, 13)] == [(), (4,), ()]
    assert len(usable(found_in(heard))) >= 13
    assert worst_deg(usable(found_in(heard)), 73) < 1
    assert msgspec.json.encode(heard)  # as the console and the logs do


def test_a_null_among_reflections_is_no_loose_whip():
    for seed in range(8):
        heard = reports(star(VOICE | {"street": {"level_db": -4}}, duration_s=0.5, seed=seed))
        assert not any(report.faulty_aerials for report in heard)


def test_a_whip_lost_beside_the_all_off_slot_needs_an_earlier_lock():
    cold = reports(star(VOICE, loose=[{"aerial": 1}]))
    assert usable(found_in(cold)) == []
    assert re.search(r"aerial 6 or aerial 1 .* --known-bearing", notes(cold)[0])
    for made, settings in [
        (star(VOICE, duration_s=0.6, loose=[{"aerial": 1, "start_s": 0.2}]), {}),
        (star(VOICE, duration_s=0.6, loose=[{"aerial": 1}]), {"known_bearing_deg": 73}),
    ]:
        found = usable(bearings(made, **settings))
        assert len(found) >= 5
        assert worst_deg(found, 73) < 1


@pytest.mark.parametrize(("error_ppm", "drift_ppm_per_s"), [(1000, 0), (-30e3, 100), (30e3, -100), (-7000, 20)])
def test_a_switch_far_from_its_array_file_is_followed_and_its_rate_is_given(error_ppm, drift_ppm_per_s):
    clock = {"clock_error_ppm": error_ppm, "clock_drift_ppm_per_s": drift_ppm_per_s}
    heard = reports(star(VOICE, duration_s=1, faults=clock))
    assert len(usable(found_in(heard))) >= 8
    assert worst_deg(usable(found_in(heard)), 73) < 1
    assert heard[-1].rotation_hz == pytest.approx(ROTATION_HZ * (1 + (error_ppm + drift_ppm_per_s) / 1e6), rel=5e-5)
    assert "from its array file" in notes(heard)[0]


def test_carriers_that_beat_near_the_slot_rate_are_no_fast_switch():
    """Those 25 kHz apart beat 2.8% from where a dwell of 30 µs would put the second line of its edges."""
    kinds = ["fm", "am", "cw", "fm", "am", "fm"]
    sent = [
        {
            "frequency_hz": PICO_HZ - 235e3 + 25e3 * n,
            "bearing_deg": 75 * (n == 5),
            "cn0_dbhz": 62 + 3 * n,
            "modulation": kind,
        }
        for n, kind in enumerate(kinds)
    ]
    assert len(usable(bearings(pico(*sent, duration_s=0.2), **ALL))) == 12


@pytest.mark.parametrize("apart_hz", [-11_523, -10_023, 5000])
def test_a_spur_beside_a_carrier_does_not_move_the_first_slot(apart_hz):
    carrier = {"bearing_deg": 30, "cn0_dbhz": 59, "carrier_offset_hz": -1107}
    found = usable(bearings(star(carrier, spur=[{"frequency_hz": PICO_HZ + apart_hz, "cn0_dbhz": 55}])))
    assert len(found) == 3
    assert worst_deg(found, 30) < 1


def test_a_strong_spur_is_not_listed_and_does_not_time_the_switch():
    spur, wide = {"frequency_hz": PICO_HZ - 150e3, "cn0_dbhz": 85}, {"level_dbfs": -35, "datatype": "ci16_le"}
    found = bearings(star(VOICE, rate_hz=512e3, spur=[spur], receiver=wide), **ALL)
    assert [(round(each.frequency_hz, -4), each.usable) for each in found] == [(PICO_HZ, True)] * 3


@pytest.mark.parametrize("turns", [0.5, 1, 1.001, 2])
@pytest.mark.parametrize("deviation_hz", [1500, 5000])
def test_a_tone_in_step_with_the_switch(turns, deviation_hz):
    tone = {"tone_hz": turns * ROTATION_HZ * (1 + 60e-6), "deviation_hz": deviation_hz}
    found = usable(bearings(star(VOICE | tone)))
    assert len(found) == 3
    assert worst_deg(found, 73) < 2
    assert np.all(np.abs(errors_deg(found, 73)) < 3 * np.array([each.sigma_deg for each in found]))


@either_way
@pytest.mark.parametrize(("keying", "buzz"), [({}, False), ({"stop_s": 0.003, "repeat_s": 0.01}, True)])
def test_noise_that_fills_the_capture_is_named(settings, keying, buzz):
    heard = reports(star(NOISE | keying, duration_s=1.1), **settings)
    (note,) = notes(heard)
    assert note.startswith(WIDE_NOISE)
    assert ("100 Hz as noise from power lines" in note) == buzz
    assert usable(found_in(heard)) == []


def test_a_slower_switch_cannot_give_its_bearing_but_a_second_receiver_can():
    ring, noise = {"count": 8, "diameter_m": 0.8}, NOISE | {"stop_s": 0.003, "repeat_s": 0.01}
    assert usable(bearings(star(noise, array={"aerials": ring, "switch": BLANK | {"dwell_s": 1e-3}}))) == []
    pair = {"aerials": ring, "switch": {"sync": "clocked", "dwell_s": 42e-6}, "second": {"sequence": "centre"}}
    found = bearings(star(noise, array=pair, faults={"clock_error_ppm": 0, "start_slot": 0}, duration_s=0.6))
    assert len(usable(found)) >= 3
    assert confident_wrong(found, 73) == []


@pytest.mark.parametrize("faults", [{}, {"transient_dbhz": 45}, {"transient_dbhz": 55}])
def test_an_empty_channel_is_no_cause_for_a_note(faults):
    assert notes(reports(star(faults=faults, duration_s=1.2), **CHANNEL)) == []


def test_a_switched_signal_that_gives_no_bearing_is_a_cause_for_one():
    same_everywhere = star(VOICE | {"elevation_deg": 90}, duration_s=1.2)
    assert notes(reports(same_everywhere)) == [NO_BEARING]
