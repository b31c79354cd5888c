"""What all receivers share: addresses, tuning, numbering, the queue and the retries."""

import itertools
import os
import signal
import subprocess
import threading
import time
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from cdf.array.geometry import Aerials, Array, Second, Switch, load_array
from cdf.base.errors import InputError
from cdf.dsp.condition.channel import Channel
from cdf.model.settings import SourceOptions
from cdf.model.stream import Block, Idle, StreamInfo
from cdf_hardware.receivers import address, live, soapy_helper, tuning
from cdf_hardware.receivers.backlog import Backlog
from cdf_hardware.receivers.frames import Refusal
from cdf_hardware.receivers.link import POLL_S, Fault, Piece
from cdf_hardware.receivers.numbering import Numbering
from cdf_hardware.receivers.pace import Pace
from stand_ins import PATIENCE_S, plug_in_dongle, plug_in_hackrf, receiver
from support import CDF, scene, wait_for

RATE_HZ = 10_000
INFO = StreamInfo(sample_rate_hz=RATE_HZ, centre_hz=1e6, datatype="ci16_le")
RTL_RATES_HZ = (1.024e6, 2.048e6, 2.4e6)
TCP = "rtl_tcp://127.0.0.1:1"  # never connected to: these tests read no samples from it
GNURADIO = "gnuradio://127.0.0.1:1"
TUNED = {"sample_rate_hz": 1e6, "centre_hz": 434e6}
MOVING = Array(aerials=Aerials(moving=True, diameter_m=1), switch=Switch(sync="clocked", rotation_hz=50))


def with_second(**second):
    return replace(load_array("earp-vhf"), second=Second(**second))


def ramp(first, stop):
    """Samples that hold their own numbers."""
    return np.arange(first, stop, dtype="<i4").tobytes()


def numbers(blocks):
    return np.concatenate([block.data.ravel().view("<i4") for block in blocks]).tolist()


def indices(blocks):
    return [index for block in blocks for index in range(block.index, block.stop)]


@pytest.mark.parametrize(
    ("name", "options", "cure"),
    [
        ("rtl_tcp", {}, "like rtl_tcp://127.0.0.1:1234"),
        ("rtl_tcp://pi:99999", {}, "not a host and port"),
        ("gnuradio://pi", {}, "like gnuradio://127.0.0.1:5555"),
        ("hackrf:gain=3", {}, "the keys are serial, board"),
        ("hackrf:lna=20", {}, "in steps of 8"),
        ("hackrf:amp", {}, "write key=value"),
        ("hackrf:board=1", {}, "needs an --array"),
        ("hackrf:lna=8", {"gain_db": 20}, "one or the other"),
        ("hackrf", {"gain_db": "auto"}, "give 0 to 102"),
        ("hackrf", {"sample_rate_hz": 1e6}, "from 2M to 20M"),
        ("hackrf", {"frequencies_hz": (7e9,)}, "covers 1 MHz"),
        ("soapy", {}, "names no device"),
        ("soundcard", {}, "add --audio-input"),
        ("soundcard", {"audio_input": True, "gain_db": 0}, "--gain does not apply"),
        ("rtlsdr:a\nb", {}, "control character"),
        (TCP, {"sample_rate_hz": 500e3}, "such as 1.024M"),
        (TCP, {"gain_db": 60}, "0 to 50"),
        (TCP, {"audio_input": True}, "--audio-input does not apply"),
        (TCP, {"datatype": "cf32"}, "--datatype does not apply"),
        (TCP, {"frequencies_hz": ()}, "give --frequency"),
        (TCP, {"frequencies_hz": (5e9,)}, "no RTL-SDR tunes"),
        (TCP, {"frequencies_hz": (144e6, 147e6), "may_scan": False}, "closer together"),
        (TCP, {"centre_hz": 100e6}, "move --centre"),
        (TCP, {"array": scene(plan={"sync": "reference"}).array}, "no second channel"),
        (TCP, {"array": scene(plan={"sync": "free", "dwell_samples": 30}).array}, "not at what rate"),
        (TCP, {"array": with_second(sequence="centre")}, "give .second. a shift_hz"),
        (TCP, {"array": MOVING}, "shows no edges"),
        ("hackrf", {"array": with_second(sequence=(5, 6, 7, 8, 1, 2, 3, 4), shift_hz=400e3)}, "one switch"),
        (GNURADIO, {}, "add --sample-rate and --centre"),
        (GNURADIO, TUNED | {"ppm": 0}, "the flowgraph sets it"),
        (GNURADIO, TUNED | {"datatype": "rf32_le"}, "add --audio-input"),
        (GNURADIO, TUNED | {"datatype": "wav"}, "not a datatype"),
    ],
)
def test_what_a_receiver_cannot_do_is_refused_in_words(name, options, cure):
    with pytest.raises(InputError, match=cure):
        receiver(name, **options)


def test_a_missing_program_names_its_package(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"apt install hackrf$"):
        receiver("hackrf")


def test_a_missing_library_names_its_package(monkeypatch):
    monkeypatch.setattr(soapy_helper, "_LIBRARIES", ["libSoapySDR.so.absent"])
    with pytest.raises(Refusal, match="apt install libsoapysdr0"):
        next(soapy_helper.work({"device": "driver=null"}))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("rtl_tcp://pi.local", ("pi.local", 1234)), ("RTL_TCP://[::1]:7/", ("::1", 7)), ("x://a_b:80", ("a_b", 80))],
)
def test_hosts_and_ports(name, expected):
    assert address.host_and_port(name, 1234) == expected


@settings(max_examples=200)
@given(st.text("ab1:/=,[] .\n²", max_size=12))
def test_any_address_is_read_or_refused(text):
    with suppress(InputError):
        host, port = address.host_and_port(f"kind://{text}", 1234)
        assert host in text
        assert 0 < port < 65536
    with suppress(InputError):
        keys = address.keys(f"kind:{text}")
        assert address.keys("kind:" + ",".join(f"{key}={value}" for key, value in keys.items())) == keys


@settings(max_examples=60)
@given(st.floats(30e6, 1.7e9), st.lists(st.floats(0, 700e3), max_size=5), st.sampled_from([30e-6, 100e-6, 1e-3]))
def test_every_channel_is_tuned_clear_of_the_spike_and_the_edges(lowest_hz, above_hz, dwell_s):
    channels_hz = (lowest_hz, *(lowest_hz + hz for hz in above_hz))
    array = scene(plan={"sync": "free", "dwell_s": dwell_s}).array
    info = tuning.plan("it", SourceOptions(array=array, frequencies_hz=channels_hz), RTL_RATES_HZ, "cu8")
    for frequency_hz in channels_hz:
        channel = Channel(info, array, frequency_hz, 12.5e3)
        assert channel.warnings() == []
        assert abs(channel.gain(np.array([-channel.offset_hz]))[0]) < 3e-3


def test_the_lowest_rate_that_serves_is_taken_and_images_are_avoided():
    def planned(*channels_hz):
        options = SourceOptions(array=load_array("pico-rtlsdr"), frequencies_hz=channels_hz)
        return tuning.plan("it", options, RTL_RATES_HZ, "cu8")

    assert planned(145e6).sample_rate_hz == 1.024e6
    assert abs(planned(145e6, 145.8e6).centre_hz - 145.4e6) > 50e3
    assert planned(144e6, 146e6).sample_rate_hz == 2.4e6


def test_a_shifted_second_aerial_is_kept_inside_the_capture():
    info = receiver(TCP, with_second(sequence="centre", shift_hz=1.2e6), (145e6,)).info
    assert info.frequencies_hz == (145e6,)
    assert all(100e3 < abs(hz - info.centre_hz) < 0.375 * info.sample_rate_hz for hz in (145e6, 146.2e6))


def test_a_channel_at_the_end_of_the_range_is_approached_from_inside():
    assert receiver(TCP, frequencies_hz=(26.35e6,)).info.centre_hz > 26.5e6
    assert receiver(TCP, frequencies_hz=(1765.95e6,)).info.centre_hz < 1765.8e6


@given(st.lists(st.integers(0, 12_000), max_size=20), st.integers(0, 3))
def test_bytes_cut_anywhere_are_numbered_alike(cuts, stale):
    numbering, raw = Numbering(INFO), ramp(0, 4000)
    spans = list(itertools.pairwise([0, *sorted(cuts), 12_001, len(raw)]))
    pieces = [Piece(raw[a:b], stale=n < min(stale, len(spans) - 1)) for n, (a, b) in enumerate(spans)]
    blocks = [block for piece in pieces for block in numbering.push(piece)] + list(numbering.flush())
    assert numbers(blocks) == indices(blocks) == list(range(blocks[0].index, 4000))
    assert max(len(block.data) for block in blocks) <= INFO.block_samples


@pytest.mark.parametrize(("pause_s", "index"), [(5.0, 51_000), (-0.1, 1001)])
@pytest.mark.parametrize("event", [Numbering.lose, Numbering.restart])
def test_a_break_is_uncounted_and_timed_by_the_clock(event, pause_s, index):
    numbering = Numbering(INFO)
    (before,) = numbering.push(Piece(ramp(0, 1000), heard_s=100.0))
    event(numbering)
    after, more = numbering.push(Piece(ramp(0, 2000), heard_s=100.2 + pause_s))
    assert (after.index, after.uncounted, more.uncounted, after.info) == (index, True, False, before.info)


def test_the_wait_between_bursts_of_samples_is_not_counted_as_lost_time():
    numbering = Numbering(INFO)
    for burst in range(50):  # each of 0.1 s, in five pieces that come at once
        numbering.lose()
        blocks = [b for _ in range(5) for b in numbering.push(Piece(ramp(0, 200), heard_s=100 + 0.1 * burst))]
    assert blocks[-1].index / RATE_HZ == pytest.approx(5, abs=0.1)


def test_lateness_is_told_from_a_slow_crystal_and_from_a_backlog():
    def is_ever_late(heard_s):
        pace = Pace()
        return any(pace.add(0.1, at_s) or pace.is_late() for at_s in heard_s)

    due_s = np.arange(50_000) * 0.1
    assert not is_ever_late(due_s * 1.0005)
    assert not is_ever_late(np.where((due_s > 10) & (due_s < 11.8), 11.8, due_s))
    assert is_ever_late(due_s[:400] * 1.1)
    assert is_ever_late(due_s[:400] + 1.5 * (due_s[:400] > 10))


def scripted(*items):
    """A receiver that gives these and then waits; and an event that is set once it has given them."""
    given = threading.Event()

    def link():
        yield from items
        given.set()
        while True:
            time.sleep(POLL_S)
            yield Piece(b"")

    return live.Receiver("it", live.Step(INFO, link), paced=False), given


def after_a_pause(items, last):
    source, given = scripted(*items)
    with closing(source.events()) as events:
        blocks = [next(event for event in events if isinstance(event, Block))]
        assert given.wait(PATIENCE_S)
        while numbers(blocks[-1:])[-1] != last:
            blocks += [event for event in [next(events)] if isinstance(event, Block)]
    return blocks


def test_a_short_pause_of_the_consumer_loses_nothing():
    blocks = after_a_pause([Piece(ramp(0, 25_000))], 24_999)
    assert numbers(blocks) == indices(blocks) == list(range(25_000))


def test_a_long_pause_drops_the_oldest_and_counts_them(caplog):
    blocks = after_a_pause([Piece(ramp(0, 2_000_000))], 1_999_999)
    assert numbers(blocks) == indices(blocks)
    assert 100_000 <= len(numbers(blocks)) <= 101_000
    assert not any(block.uncounted for block in blocks)
    assert "cdf fell behind" in caplog.text


def test_dropping_does_not_hide_an_uncounted_gap():
    backlog = Backlog()
    for number in range(120):
        backlog.put(Block(INFO, 1000 * number, INFO.unpack(ramp(0, 1000)), uncounted=number == 3))
    assert [backlog.get(0).uncounted for _ in range(100)] == [True] + [False] * 99


def test_retries_back_off_and_each_cause_is_told_once(monkeypatch, caplog):
    pauses_s = []

    def link():
        if not pauses_s:
            yield Piece(ramp(0, 1000))
        raise Fault("it is gone")

    reader = live.Reader(live.Receiver("it", live.Step(INFO, link)))
    monkeypatch.setattr(
        reader.stopping, "wait", lambda s: pauses_s.append(s) or len(pauses_s) < 8 or reader.stopping.set()
    )
    reader.run()
    assert pauses_s == [0.25, 0.5, 1, 2, 4, 8, 8, 8]
    assert caplog.messages == ["it: it is gone (trying again)"]


def test_a_link_too_slow_for_the_rate_is_opened_again(caplog):
    def link():
        for number in range(200):
            yield Piece(ramp(0, 100), heard_s=number * 0.05)

    with closing(live.Receiver("it", live.Step(INFO, link)).events()) as events:
        next(event for event in events if isinstance(event, Block) and event.uncounted)
    assert "coming too slowly" in caplog.messages[0]


def test_a_waiting_receiver_is_idle_and_stops_when_closed():
    threads = threading.active_count()
    with closing(scripted()[0].events()) as events:
        assert all(isinstance(event, Idle) for event in itertools.islice(events, 3))
    assert threading.active_count() <= threads


@pytest.mark.parametrize(("name", "plug_in"), [("rtlsdr", plug_in_dongle), ("hackrf", plug_in_hackrf)])
def test_the_radio_is_released_when_cdf_is_killed(tmp_path, monkeypatch, name, plug_in):
    air = plug_in(tmp_path, monkeypatch)
    command = [*CDF, "log", name, "--array", "pico-rtlsdr", "--frequency", "433.92M", "--rate", "2M", "--bias-tee"]
    with subprocess.Popen([*command, "--format", "jsonl"], stdout=subprocess.PIPE) as cdf:
        first = cdf.stdout.readline()
        cdf.kill()
    assert b"bearing_deg" in first
    try:
        wait_for(lambda: air.calls[-1] == "close")
    except AssertionError:
        os.kill(int(air.calls[0].split()[1]), signal.SIGKILL)
        raise
    assert name == "hackrf" or air.calls[-2] == "bias 0"  # a HackRF's firmware turns its own off
