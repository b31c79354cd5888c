"""Too slow a computer costs bearings a second, and nothing else. The clock here is a pretence, so nothing is timed."""

import dataclasses
import functools
import itertools
import math

import numpy as np
import pytest
from msgspec.structs import replace

from cdf.dsp.report.analysis import Analysis
from cdf.engine.engine import Engine
from cdf.engine.pipeline import Pipeline
from cdf.engine.scanner import Scanner
from cdf.engine.triage import Service, Triage
from cdf.files.recorder import Recorder
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block, End, Source
from cdf.model.transmissions import Grouper
from cdf.outputs.relays import SampleRelay
from cdf.sim.source import SceneSource
from cdf.sources.opening import open_source
from support import ALL, CHANNEL_HZ, PICO_HZ, emitter, pico, scene, usable, worst_deg

WINDOW_S = 0.1
WHOLE, CHANNELS, NOTHING = Service


def live_through(whole_s, channels_s=None, count=600, ahead_s=0.0, burst_s=WINDOW_S, reading_s=0.0):
    """What is done with each window, how late each report is, and the share of the time that is spent idle."""
    now_s, idle_s, services, late_s = ahead_s, 0.0, [], []
    triage = Triage(lambda: now_s)
    for number in range(count):
        end_s = (number + 1) * WINDOW_S
        wait_s = max(0.0, math.ceil(end_s / burst_s - 1e-9) * burst_s - now_s)
        now_s, idle_s = now_s + wait_s + reading_s, idle_s + wait_s
        waiting_s = max(0.0, math.floor(now_s / burst_s + 1e-9) * burst_s - end_s)
        services.append(service := triage.choose(WINDOW_S, waiting_s, channels_s is not None))
        if service is not NOTHING:
            now_s += channels_s if service is CHANNELS else whole_s(number) if callable(whole_s) else whole_s
            late_s.append(now_s - end_s)
            triage.done(service)
    return services, np.array(late_s), idle_s / now_s


def longest_without(services, wanted):
    return max(len(list(run)) for key, run in itertools.groupby(services, wanted.__contains__) if not key)


@pytest.mark.parametrize(
    "case",
    [
        {"whole_s": 0.099},
        {"whole_s": 0.08, "burst_s": 0.5},
        {"whole_s": lambda number: 2.5 if number == 100 else 0.08},
        {"whole_s": lambda number: 1.0 if number < 2 else 0.06},
        {"whole_s": 0.05, "ahead_s": 20.0},
    ],
    ids=["only just", "bursts", "hiccup", "slow start", "a pipe that filled at the start"],
)
def test_a_computer_that_keeps_up_skips_nothing(case):
    assert set(live_through(channels_s=0.01, **case)[0]) == {WHOLE}


@pytest.mark.parametrize("burst_s", [0.02, 0.055, 0.128])
@pytest.mark.parametrize("whole_s", [0.102, 0.12, 0.2, 0.27, 0.35])
def test_a_slow_one_is_never_idle_or_a_second_late(whole_s, burst_s):
    services, late_s, idle = live_through(whole_s, burst_s=burst_s)
    assert services.count(WHOLE) / len(services) > 0.97 * WINDOW_S / whole_s
    assert late_s.max() < 1 and idle < 0.02


def test_time_spent_reading_and_recording_is_not_forgiven_as_a_hiccup():
    services, late_s, _ = live_through(0.07, reading_s=0.04)
    assert 0.8 < services.count(WHOLE) / len(services) < 0.9 and late_s.max() < 1


def test_a_long_stall_is_skipped_and_then_nothing_more_is():
    services, late_s, _ = live_through(lambda number: 8.0 if number == 10 else 0.03)
    assert 70 < services.count(NOTHING) < 80 and set(services[95:]) == {WHOLE}
    assert late_s[11:].max() < 0.5


@pytest.mark.parametrize("stride", [2, 3, 4])
@pytest.mark.parametrize("period", [2, 3, 4, 10, 12])
def test_no_periodic_pulse_is_always_missed(stride, period):
    services = live_through(stride * WINDOW_S, count=1200, burst_s=0.02)[0]
    assert all(WHOLE in services[20 + phase :: period] for phase in range(period))


@pytest.mark.parametrize(("whole_s", "channels_s"), [(0.12, 0.01), (0.27, 0.03), (0.4, 0.07)])
def test_chosen_channels_get_every_window_and_the_band_the_time_that_is_left(whole_s, channels_s):
    services, late_s, _ = live_through(whole_s, channels_s, burst_s=0.055)
    assert NOTHING not in services[15:] and late_s[15:].max() < 1
    assert services.count(WHOLE) / len(services) > 0.95 * (WINDOW_S - channels_s) / (whole_s - channels_s)


def test_the_band_does_not_starve_when_the_channels_alone_are_too_much():
    services, late_s, _ = live_through(0.4, 0.2)
    assert services.count(CHANNELS) > 3 * services.count(WHOLE) and late_s[15:].max() < 1
    assert longest_without(services, {WHOLE}) < 30


def test_some_windows_are_served_even_if_skipping_cannot_catch_up():
    ticks = itertools.count()
    triage, served = Triage(lambda: 0.2 * next(ticks)), 0
    for number in range(200):
        if (service := triage.choose(WINDOW_S, number, False)) is not NOTHING:
            triage.done(service)
            served += 1
    assert 20 < served < 50


class Scripted:
    """In place of a triage: W, C or a dot for each window, in turn and again."""

    def __init__(self, plan):
        self._plan = itertools.cycle(plan)

    def choose(self, window_s, waiting_s, may_leave_band):
        return {"W": WHOLE, "C": CHANNELS if may_leave_band else NOTHING, ".": NOTHING}[next(self._plan)]

    def done(self, service):
        pass


def live_blocks(made, waiting_s=0.0, **changes):
    source = SceneSource(made)
    blocks = source.blocks(replace(source.info, **changes))
    return [dataclasses.replace(block, waiting_s=waiting_s) for block in blocks]


def skipping(blocks, plan, **settings):
    pipeline = Pipeline(Settings(**settings))
    pipeline.triage = Scripted(plan)
    return list(pipeline.run(blocks))


def bearings_of(reports):
    return [bearing for report in reports for bearing in report.bearings]


def transmissions_of(reports):
    grouper = Grouper()
    return [each for report in reports for each in grouper.add(report)] + grouper.finish()


DRIFTING = {"clock_error_ppm": 60.0, "start_slot": 3.3}
CLOCKED = scene(emitter(), duration_s=2.0)
FREE = scene(emitter(), plan={"sync": "free"}, faults=DRIFTING, duration_s=2.0)
SWITCHES = {  # the scene, what its stream says, and the settings
    "all-off slot": (pico(emitter(frequency_hz=PICO_HZ), rate_hz=256e3, duration_s=2.0), {}, {}),
    "clocked": (CLOCKED, {}, {}),
    "loose start": (CLOCKED, {"loose_start": True}, {}),
    "free": (FREE, {}, {"known_bearing_deg": 100.0}),
}


@functools.cache
def received(switch):
    """As one block."""
    made, stream, _ = SWITCHES[switch]
    blocks = live_blocks(made, **stream)
    return dataclasses.replace(blocks[0], data=np.concatenate([block.data for block in blocks]))


@pytest.mark.parametrize("switch", SWITCHES)
def test_skipped_windows_spoil_nothing_and_are_told_of_once(switch):
    reports = skipping([received(switch)], "WWW..W..W..........W", **SWITCHES[switch][2])
    assert [report.skipped_s for report in reports] == pytest.approx([0, 0, 0, 0.2, 0.2, 1.0])
    assert sum(report.span_s for report in reports) == pytest.approx(2.0)
    found = bearings_of(reports[1:])
    assert [bearing.flags for bearing in found] == [()] * 5 and worst_deg(found, 100) < 1
    assert not any(report.lost_samples for report in reports)
    assert [number for number, report in enumerate(reports) for note in report.notes if "skipping" in note] == [3]
    assert len(transmissions_of(reports)) == 1


@pytest.mark.parametrize("slots", [0.4, 1, 3.2])
@pytest.mark.parametrize("switch", SWITCHES)
def test_a_silent_loss_among_skipped_windows_gives_no_usable_wrong_bearing(switch, slots):
    (made, _, settings), whole = SWITCHES[switch], received(switch)
    rate_hz = whole.info.sample_rate_hz
    lost = round(0.65 * rate_hz) + np.arange(round(slots * made.array.dwell_s(rate_hz) * rate_hz))
    block = dataclasses.replace(whole, data=np.delete(whole.data, lost, axis=0))
    found = bearings_of(skipping([block], "WWW.......W..W..W...", **settings))
    assert len(found) > 4 and worst_deg(usable(found), 100) < 1
    assert switch != "all-off slot" or found[-1].usable


def test_a_loss_of_nearly_one_slot_in_a_long_skip_is_not_taken_for_drift():
    losses = [{"at_s": 0.75, "samples": 8}]
    made = scene(emitter(modulation="fm"), plan={"sync": "free"}, faults=DRIFTING, duration_s=1.4, loss=losses)
    found = bearings_of(skipping(live_blocks(made), "WWW.......W..W", known_bearing_deg=100.0))
    assert worst_deg(usable(found), 100) < 1


def test_a_real_gap_among_skipped_windows_is_still_told():
    blocks = live_blocks(scene(emitter(), duration_s=0.9, loss=[{"at_s": 0.33, "samples": 999, "reported": True}]))
    reports = skipping(blocks, "W.....W.W")
    assert [bearing.flags for bearing in bearings_of(reports)] == [(), ("gap",), ()]
    assert reports[-1].lost_samples == 999


def test_the_band_keeps_its_numbers_and_its_transmissions_while_the_channel_is_served_first():
    others = [{"frequency_hz": PICO_HZ - hz, "bearing_deg": deg} for hz, deg in ((87_654, 170.0), (171_300, 240.0))]
    blocks = live_blocks(pico({"bearing_deg": 100.0}, *others, duration_s=2.0))
    reports = skipping(blocks, "WWCCCCCCW..CCCCCWCCW", frequencies_hz=(PICO_HZ,), **ALL)
    assert [not report.band_skipped for report in reports] == [len(report.bearings) == 3 for report in reports]
    assert len(usable(bearings_of(reports[1:]))) == 17 + 2 * 4
    assert {bearing.signal for bearing in reports[-1].bearings} == {bearing.signal for bearing in reports[1].bearings}
    assert len(transmissions_of(reports[1:])) == 3


def test_with_no_all_off_slot_the_band_is_never_left_out_since_its_signals_guard_the_count():
    blocks = live_blocks(scene(emitter(), duration_s=0.4))
    reports = skipping(blocks, "WC", frequencies_hz=(CHANNEL_HZ - 60e3,), **ALL)
    assert [report.band_skipped for report in reports] == [False, False]


@pytest.mark.parametrize(
    ("keying", "window_s", "plan", "count"),
    [
        ([{}], 0.02, "W" + "." * 19, 1),
        ([{"stop_s": 0.95}, {"start_s": 2.0}], 0.1, "W...", 2),
        ([{"stop_s": 1.15}, {"start_s": 1.35}], 0.1, "W...", 1),
    ],
    ids=["short windows", "a pause", "a fade"],
)
def test_transmissions_end_where_silence_was_heard(keying, window_s, plan, count):
    blocks = live_blocks(scene(*(emitter(**each) for each in keying), duration_s=3.0))
    assert len(transmissions_of(skipping(blocks, plan, window_s=window_s))) == count


def test_a_train_of_pulses_outlasts_those_that_were_skipped():
    pulse = replace(bearings_of(skipping(live_blocks(scene(emitter())), "W"))[0], duration_s=0.02)
    reports = [
        Report(
            offset_s=n / 2,
            duration_s=0.1,
            lock="locked",
            skipped_s=0.4,
            bearings=(replace(pulse, offset_s=n / 2 + 0.03),) * (n % 20 < 2),
        )
        for n in range(61)
    ]
    (train,) = transmissions_of(reports)
    assert train.is_pulsed


class Steps(Source):
    left = 0

    def step_on(self):
        self.left += 1


def test_a_scan_hears_each_step_in_full_and_does_not_hang_longer_for_skipping():
    (heard,) = skipping(blocks := live_blocks(scene(emitter(), duration_s=0.1)), "W")
    silent = replace(heard, bearings=(), skipped_s=0.9)
    for reports in ([silent] * 3, [heard, heard, heard, silent, silent]):
        scanner, left = Scanner(source := Steps()), []
        for report in reports:
            scanner.hear(blocks[0].info, report, Settings(step_s=0.3, hold=True))
            left.append(source.left)
        assert left == [0] * (len(reports) - 1) + [1]


class Given(Source):
    name = "given"

    def __init__(self, blocks):
        self._blocks = blocks

    def events(self):
        yield from self._blocks
        yield End()


@pytest.mark.parametrize(("waiting_s", "analysed"), [(0.0, 2), (None, 6)], ids=["live", "replay"])
def test_every_sample_is_recorded_and_a_replay_skips_nothing(tmp_path, waiting_s, analysed):
    blocks = live_blocks(scene(emitter(), duration_s=0.6), waiting_s)
    with Engine(Given(blocks), Settings()) as engine:
        engine.pipeline.triage = Scripted("W..")
        engine.add([("recording", SampleRelay(Recorder(tmp_path / "take", array=None, frequencies_hz=()), bool))])
        assert sum(isinstance(event, Analysis) for event in engine.run()) == analysed
    kept = [event for event in open_source(str(tmp_path / "take")).events() if isinstance(event, Block)]
    assert np.array_equal(*(np.concatenate([block.data for block in each]) for each in (kept, blocks)))
    assert {block.waiting_s for block in kept} == {None}
