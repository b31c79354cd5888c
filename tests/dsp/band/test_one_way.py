"""A channel and a band go one way through the chain, so each finds what the other does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdf.dsp.measure.fit import Fitter
from cdf.dsp.measure.leftover import Leftover
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.source import SceneSource
from support import ALL, PICO_HZ, bearings, errors_deg, pico, reports, usable

ON_CHANNEL = {"frequencies_hz": (PICO_HZ,)}
PILOT = {"frequency_hz": PICO_HZ - 301e3, "bearing_deg": 200, "modulation": "fm"}  # so that both know the timing
KINDS = {
    "a faint carrier": {"cn0_dbhz": 36},
    "a faint voice": {"modulation": "fm", "cn0_dbhz": 47},
    "a tag's pulse": {"cn0_dbhz": 47, "start_s": 0.13, "stop_s": 0.148},
    "a blip": {"modulation": "fm", "start_s": 0.13, "stop_s": 0.133},
    "speech with pauses": {"modulation": "usb"},
    "a time slot": {"modulation": "noise", "width_hz": 18e3, "start_s": 0.13, "stop_s": 0.144},
    "wide noise": {"modulation": "noise", "width_hz": 60e3},
    "a chirp": {"modulation": "chirp", "width_hz": 125e3, "cn0_dbhz": 76},
    "two tones": {"modulation": "fsk", "symbol_hz": 2000, "deviation_hz": 20e3},
    "a wide packet": {"modulation": "fsk", "symbol_hz": 50e3, "deviation_hz": 40e3, "start_s": 0.13, "stop_s": 0.136},
}


def on_the_channel(made, **settings):
    return [each for each in bearings(made, **settings) if abs(each.frequency_hz - PICO_HZ) < 150e3]


def is_right(bearing, true_deg):
    return abs(errors_deg([bearing], true_deg)[0]) < max(3, 4 * bearing.sigma_deg)


@pytest.mark.parametrize("kind", KINDS)
def test_a_channel_and_the_band_find_the_same(kind):
    made = pico({"bearing_deg": 73} | KINDS[kind], PILOT, rate_hz=1024e3, duration_s=0.2)
    narrow, whole, both = (usable(on_the_channel(made, **each)) for each in (ON_CHANNEL, ALL, ON_CHANNEL | ALL))
    assert len(narrow) == len(whole) == len(both) == 2 - ("stop_s" in KINDS[kind])
    assert all(is_right(each, 73) for each in (*narrow, *whole, *both))
    assert {each.signal for each in both} == {None}
    for one, other in zip(narrow, whole, strict=True):
        assert one.level_dbfs == pytest.approx(other.level_dbfs, abs=1.5)
        assert one.frequency_hz == pytest.approx(other.frequency_hz, abs=2500)
        assert max(one.sigma_deg, other.sigma_deg) < 5


@given(
    st.sampled_from(["fsk", "ook", "noise", "chirp"]),
    st.floats(2e3, 150e3),
    st.floats(0.002, 0.04),
    st.floats(-60e3, 60e3),
    st.floats(62, 90),
    st.integers(0, 359),
    st.sampled_from([ON_CHANNEL, ON_CHANNEL | {"bandwidth_hz": 12.5e3}, ALL]),
)
def test_no_burst_gives_a_usable_wrong_bearing(modulation, width_hz, length_s, apart_hz, cn0_dbhz, true_deg, settings):
    burst = {"modulation": modulation, "width_hz": width_hz, "deviation_hz": width_hz / 3, "cn0_dbhz": cn0_dbhz}
    burst |= {"symbol_hz": 1000 if modulation == "chirp" else width_hz / 3, "frequency_hz": PICO_HZ + apart_hz}
    burst |= {"bearing_deg": true_deg, "start_s": 0.12, "stop_s": 0.12 + length_s}
    found = usable(on_the_channel(pico(burst, PILOT, rate_hz=1024e3, duration_s=0.2), **settings))
    assert all(is_right(each, true_deg) for each in found)


def test_a_signal_that_lasts_starts_from_its_last_fit_and_one_that_moves_does_not(monkeypatch):
    starts, fit = [], Fitter.fit
    monkeypatch.setattr(Fitter, "fit", lambda *given, is_rough: starts.append(is_rough) or fit(*given, is_rough))
    turns = [{"bearing_deg": 73, "stop_s": 0.2}, {"bearing_deg": 85, "start_s": 0.2}]
    found = bearings(pico(*(each | {"modulation": "fm"} for each in turns), duration_s=0.4), **ALL)
    assert [each.bearing_deg for each in found] == pytest.approx([73, 73, 85, 85], abs=0.5)
    assert starts == [True, False, True, False]


@pytest.mark.parametrize("settings", [ON_CHANNEL, ALL], ids=["channel", "band"])
def test_a_signal_that_has_lasted_is_still_seen_to_stop(settings):
    *_, last = bearings(pico({"bearing_deg": 73, "modulation": "fm", "stop_s": 0.28}), **settings)
    assert (last.offset_s, last.duration_s) == pytest.approx((0.2, 0.08), abs=0.002)


def test_a_second_core_changes_no_report():
    others = [PILOT | {"frequency_hz": PICO_HZ - 50e3 * n, "bearing_deg": 40 * n} for n in (1, 2, 3)]
    made = pico({"bearing_deg": 73, "stop_s": 0.25}, *others, duration_s=0.6, loss=[{"at_s": 0.33, "samples": 1001}])
    pipeline = Pipeline(Settings(**ON_CHANNEL, **ALL))
    pipeline.looks_ahead = True
    ahead = [event for event in pipeline.run(SceneSource(made).events()) if isinstance(event, Report)]
    assert ahead == reports(made, **ON_CHANNEL, **ALL)
    assert np.sum([len(report.bearings) for report in ahead]) >= 15


def test_a_faint_pulse_is_found_whichever_row_the_search_takes_it_for():
    pulse = {"bearing_deg": 146, "cn0_dbhz": 45, "start_s": 0.13, "stop_s": 0.148, "repeat_s": 0.1}
    found = usable(on_the_channel(pico(pulse, PILOT, rate_hz=1024e3, duration_s=4.1), **ON_CHANNEL))
    assert len(found) == 40
    assert all(is_right(each, 146) for each in found)


def test_radiated_clicks_are_not_taken_for_a_wide_signal(monkeypatch):
    opened, open_patch = [], Leftover.open
    monkeypatch.setattr(Leftover, "open", lambda *given: opened.append(given[1]) or open_patch(*given))
    made = pico({"bearing_deg": 73, "modulation": "fm"}, rate_hz=1024e3, duration_s=0.5, switch={"transient_dbhz": 52})
    assert len(usable(bearings(made, **ALL))) == 5
    assert [patch for patch in opened if patch.bounds_s is None] == []


@pytest.mark.parametrize("width_hz", [14e3, 20e3, 26e3, 40e3])
def test_a_flat_signal_is_listed_at_its_own_centre_and_width_in_every_window(width_hz):
    flat = {"bearing_deg": 100, "modulation": "noise", "width_hz": width_hz, "cn0_dbhz": 71, "carrier_offset_hz": 0}
    beside = {"frequency_hz": PICO_HZ - 30e3 - width_hz / 2, "bearing_deg": 300, "modulation": "fm", "cn0_dbhz": 73}
    found = [each for each in bearings(pico(flat, beside, duration_s=1.2), **ALL) if each.frequency_hz > PICO_HZ - 25e3]
    assert len(usable(found)) == 12
    assert [each.frequency_hz for each in found] == pytest.approx([PICO_HZ] * 12, abs=2000)
    assert [each.bandwidth_hz for each in found] == pytest.approx([width_hz] * 12, abs=6000)
    assert all(is_right(each, 100) for each in found)


def test_a_jump_in_a_carriers_phase_does_not_move_it():
    halves = [{"stop_s": 0.25}, {"start_s": 0.25, "carrier_offset_hz": 172.0}]  # half a turn apart by then
    found = bearings(pico(*(each | {"bearing_deg": 73, "cn0_dbhz": 85} for each in halves), duration_s=0.4), **ALL)
    assert [each.frequency_hz for each in found] == pytest.approx([PICO_HZ + 170] * len(found), abs=200)
    assert len(usable(found)) >= 4
