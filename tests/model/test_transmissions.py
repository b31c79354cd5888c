"""Windows grouped into transmissions, and averaged."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdf.model.transmissions import Grouper
from made import report
from support import emitter, errors_deg, reports, rms, scene


def grouped(stream):
    """Of reports, or of the arguments of one for each window in turn."""
    grouper, ended = Grouper(), []
    for window, each in enumerate(stream):
        ended += grouper.add(report(at_s=window / 10, **each) if isinstance(each, dict) else each)
    return sorted((t.summary() for t in ended + grouper.finish()), key=lambda bearing: bearing.offset_s)


def test_a_scene_gives_one_record_for_each_transmission():
    turns = [(359.9, 0.0, 0.6), (20.0, 1.0, 1.4), (200.0, 1.4, 2.0)]  # the last follows with no pause
    on_air = [emitter(deg, start_s=on, stop_s=off, cn0_dbhz=50.0, carrier_offset_hz=deg) for deg, on, off in turns]
    found = grouped(reports(scene(*on_air, duration_s=2.0)))
    assert [(b.offset_s, b.offset_s + b.duration_s, b.flags) for b in found] == [
        (pytest.approx(on, abs=0.02), pytest.approx(off, abs=0.02), ()) for _, on, off in turns
    ]
    assert all(abs(errors_deg([b], deg)[0]) < 4 * b.sigma_deg < 1 for b, (deg, *_) in zip(found, turns, strict=True))


@given(st.floats(0, 360), st.lists(st.floats(-2, 2), min_size=1, max_size=20))
def test_the_mean_is_the_same_anywhere_on_the_circle(middle_deg, offsets_deg):
    (found,) = grouped({"deg": (middle_deg + offset + 360) % 360} for offset in offsets_deg)
    assert errors_deg([found], middle_deg)[0] == pytest.approx(np.mean(offsets_deg), abs=0.01)


@pytest.mark.parametrize("common", [0.0, 0.5, 1.0])
def test_sigma_covers_errors_that_all_windows_share(common):
    """Each window states 1°, of whose variance `common` is the same throughout."""
    rng = np.random.default_rng(1)
    found = []
    for _ in range(150):
        noise_deg = np.sqrt(common) * rng.standard_normal() + np.sqrt(1 - common) * rng.standard_normal(25)
        found += grouped({"deg": 50 + error, "sigma_deg": 1.0} for error in noise_deg)
    assert len(found) == 150
    stated_deg, true_deg = rms([b.sigma_deg for b in found]), np.sqrt(common + (1 - common) / 25)
    assert true_deg * 0.95 < stated_deg < max(1.2 * true_deg, 0.7)
    assert min(b.sigma_deg for b in found) > 0.3


def test_flagged_windows_never_move_a_good_bearing():
    stream = [{"deg": 10.0}] * 3 + [{"deg": 14.0, "flags": ("gap",)}, {"deg": 10.0}]
    assert [(b.bearing_deg, b.flags) for b in grouped(stream)] == [(10, ())]
    grouper = Grouper()
    shown = []
    for window, fields in enumerate(stream):
        grouper.add(report(at_s=window / 10, **fields))
        shown.append(grouper.on_air[0].recent(5))
    assert [(b.bearing_deg, b.flags) for b in shown[-2:]] == [(14, ("gap",)), (10, ())]


def test_one_lucky_window_does_not_clear_a_transmission():
    bad = {"deg": 10.0, "flags": ("multipath",)}
    assert [b.flags for b in grouped([bad] * 5 + [{"deg": 11.0}] + [bad] * 5)] == [("multipath",)]


def test_a_fade_does_not_end_it_and_a_pause_does():
    on = [{"deg": 10.0}] * 2
    assert [round(b.duration_s, 1) for b in grouped([*on, {}, {}, *on, {}, {}, {}, *on])] == [0.6, 0.2]


def test_a_moving_transmitter_is_one_and_its_sigma_says_how_far_it_went():
    (found,) = grouped({"deg": 340.0 + window, "sigma_deg": 0.05} for window in range(41))
    assert (found.bearing_deg, found.flags) == (0, ("ambiguous",))
    assert found.sigma_deg == pytest.approx(np.std(np.arange(41)), rel=0.02)


def test_emitters_and_channels_are_kept_apart_in_whatever_order_they_come():
    heard = [{"bearing_deg": 10.0}, {"bearing_deg": 14.0}, {"bearing_deg": 10.5, "frequency_hz": 1e6}]
    found = grouped({"also": heard[:: 1 if window % 2 else -1]} for window in range(6))
    assert sorted((b.bearing_deg, b.duration_s) for b in found) == [(10, 0.6), (10.5, 0.6), (14, 0.6)]


def test_a_stream_that_starts_again_is_another_transmission():
    assert len(grouped([report(10.0, 0.0), report(10.0, 0.1), report(10.0, 0.0)])) == 2


def pulses(*bearings_deg, every=8):
    stream = [{} for _ in range(every * len(bearings_deg))]
    stream[::every] = [{"deg": deg, "duration_s": 0.02, "sigma_deg": 2.0} for deg in bearings_deg]
    return stream


def test_a_train_of_pulses_is_one_transmission_whose_bearing_improves():
    noise_deg = 2 * np.random.default_rng(0).standard_normal(12)
    (few,), (many,) = (grouped(pulses(*50 + noise_deg[:count])) for count in (3, 12))
    assert many.duration_s == pytest.approx(8.82)
    assert many.sigma_deg < few.sigma_deg <= 2
    assert many.bearing_deg == pytest.approx(50 + noise_deg.mean(), abs=0.01)


def test_two_tags_a_long_pause_and_a_voice_each_start_another():
    assert [round(b.bearing_deg) for b in grouped(pulses(50, 75, 50, 75, every=4))] == [50, 75]
    assert len(grouped(pulses(50, 50, every=60))) == len(grouped([*pulses(50), {"deg": 50}, {"deg": 50}])) == 2


def test_an_overloaded_bearing_is_averaged_with_the_other_usable_ones():
    grouper = Grouper()
    for window, flags in enumerate([(), ("multipath",), ("overload", "gap"), ("overload",)]):
        grouper.add(report(10 + 0.3 * window, window / 10, flags=flags))
    recent = grouper.on_air[0].recent(1.0)
    assert recent.usable and recent.bearing_deg == pytest.approx(10.4, abs=0.01)


def test_the_level_at_the_input_is_the_mean_of_the_windows_that_have_one():
    levels = [{"input_dbfs": None}, {"input_dbfs": -40.0}, {"input_dbfs": None}, {"input_dbfs": -44.0}]
    assert [each.input_dbfs for each in grouped({"deg": 10} | level for level in levels)] == [-42]
