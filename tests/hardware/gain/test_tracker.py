"""The rule of `--gain track`, and the marking of blocks with their gain, with no receiver behind them."""

import numpy as np
import pytest

from cdf.model.stream import Block, StreamInfo
from cdf.net import frames
from cdf_hardware.receivers.gain import GainControl
from cdf_hardware.receivers.gain_tracker import GainTracker
from cdf_hardware.receivers.link import GainSet
from cdf_hardware.receivers.tuners import GAINS_DB, R820T

RATE_HZ = 25_600
INFO = StreamInfo(sample_rate_hz=RATE_HZ, centre_hz=145e6, datatype="cf32_le")
USUAL_DB = 29.7
OFF_DB = -200.0


def run(level_db, duration_s, noise_db=-60.0, extra=lambda at_s: 0, hz=1234.5, block_s=0.25):
    """Each change of gain, as (when, dB), and the tracker. Levels are in dBFS at no gain."""
    tracker, changes, length = GainTracker(USUAL_DB), [], round(block_s * RATE_HZ)
    noise = np.random.default_rng(0).standard_normal(2 * length).view(complex) * 10 ** (noise_db / 20) / np.sqrt(2)
    for index in range(0, round(duration_s * RATE_HZ), length):
        at_s, gain_db = (index + np.arange(length)) / RATE_HZ, tracker.wanted_db
        iq = (10 ** (level_db(at_s) / 20) * np.exp(2j * np.pi * hz * at_s) + noise) * 10 ** (gain_db / 20) + extra(at_s)
        data = iq.view(float).clip(-1, 1).astype("<f4").reshape(-1, 1, 2)
        tracker.hear(Block(INFO, index, data), gain_db, GAINS_DB[R820T])
        changes += [(at_s[-1], tracker.wanted_db)] * (tracker.wanted_db != gain_db)
    return changes, tracker


def keyed(level_db, on_s, every_s):
    return lambda at_s: np.where(at_s % every_s < on_s, level_db, OFF_DB)


@pytest.mark.parametrize(("rate_hz", "length_s"), [(110, 3e-4), (400, 3e-4), (1, 2e-3)])
def test_sparks_that_clip_leave_the_gain_alone(rate_hz, length_s):
    assert run(lambda _: -50, 8, extra=lambda at_s: 30 * (at_s % (1 / rate_hz) < length_s))[0] == []


def test_a_spark_is_no_louder_for_coming_in_a_block_of_its_own():
    assert run(lambda _: -50, 0.2, extra=lambda at_s: 30 * (at_s % 0.02 < 1e-3), block_s=1e-3)[0] == []


@pytest.mark.parametrize(("on_s", "every_s"), [(0.012, 1.003), (0.02, 5), (1, 4)])
def test_pulses_and_short_overs_bring_the_gain_down_and_keep_it_there(on_s, every_s):
    changes, tracker = run(keyed(-25, on_s, every_s), 30)
    assert [gain_db for _, gain_db in changes] == sorted({gain_db for _, gain_db in changes}, reverse=True)
    assert changes[-1][0] < 2 * every_s and -20 < tracker.wanted_db - 25 < -7


@pytest.mark.parametrize(("on_s", "every_s"), [(2, 10), (10, 40)])
def test_a_longer_pause_is_learnt_the_first_time_and_the_gain_still_comes_back_at_the_end(on_s, every_s):
    level_db = keyed(-25, on_s, every_s)
    changes, tracker = run(lambda at_s: np.where(at_s < 3 * every_s, level_db(at_s), OFF_DB), 4 * every_s, block_s=0.5)
    assert [at_s for at_s, _ in changes if every_s + 1.1 < at_s < 3 * every_s] == []
    assert tracker.wanted_db >= 28


def test_fading_changes_nothing():
    assert run(lambda at_s: -45 + 6 * np.sin(at_s / 3), 40)[0] == []


@pytest.mark.parametrize(("noise_db", "gain_db"), [(-90, 49.6), (-68, 38.6), (-55, USUAL_DB), (-30, 8.7)])
def test_with_no_signal_the_gain_rises_only_until_the_noise_is_ample(noise_db, gain_db):
    changes, tracker = run(lambda _: OFF_DB, 20, noise_db, extra=lambda _: 0.06)  # a line at the centre is no signal
    assert tracker.wanted_db == pytest.approx(gain_db, abs=4) and len(changes) <= 2


def test_a_strong_carrier_at_the_very_centre_is_still_seen():
    assert run(lambda _: -20, 2, hz=0)[1].wanted_db < 20


def test_an_attenuator_is_needed_only_at_the_lowest_gain_and_until_the_signal_has_dropped():
    assert not run(lambda _: -10, 2)[1].needs_attenuator
    assert run(keyed(-2, 1, 4), 11)[1].needs_attenuator
    assert not run(lambda at_s: np.where(at_s < 2, -2, -22), 10)[1].needs_attenuator


def carrier(amplitude):
    """A tenth of a second of it."""
    iq = amplitude * np.exp(0.3j * np.arange(RATE_HZ // 10))
    return Block(INFO, 0, iq.view(float).astype("<f4").reshape(-1, 1, 2))


def answer(control, settling_s=0.0, unheard_s=0.0):
    control.confirm(GainSet(control.ordered_db, control.ordered_db, GAINS_DB[R820T], settling_s), unheard_s)


def test_the_gain_is_changing_from_the_order_until_any_backlog_has_gone_by_and_subscribers_are_told():
    answer(control := GainControl(None, USUAL_DB, lambda _: None))
    control.step(-6)
    blocks = [control.marked(carrier(0.1))]
    control.poll()
    blocks.append(control.marked(carrier(0.1)))
    answer(control, settling_s=0.1, unheard_s=0.15)
    blocks += [control.marked(carrier(0.1)) for _ in range(4)]
    sent = [frames.decode(frames.encode(block)) for block in blocks]
    assert [(b.gain_db, b.gain_changing) for b in sent] == [(USUAL_DB, False), *[(None, True)] * 4, (22.9, False)]


def test_each_step_of_a_scan_keeps_its_own_gain():
    control, gains_db = GainControl("track", USUAL_DB, lambda _: None), []
    for step, amplitude in [(0, 0.9), (1, 0.1), (0, 0.1), (1, 0.1)]:
        control.tune(step)
        control.marked(carrier(0.9))  # of the last step, and still on its way
        answer(control)
        gains_db.append(control.marked(carrier(amplitude)).gain_db)
    assert gains_db == [USUAL_DB, USUAL_DB, 14.4, USUAL_DB]


def test_tracking_with_no_gain_to_set_says_so_once(caplog):
    control = GainControl("track", USUAL_DB, lambda _: None)
    control.confirm(GainSet(USUAL_DB, None), 0.0)
    assert [control.marked(carrier(0.9)).gain_db for _ in range(2)] == [None, None]
    assert caplog.text.count("--gain track does nothing") == 1
