"""Pipes, --swap-iq, and the options that each kind of source takes."""

import json
import os
import pty
import signal as signals
import subprocess
import threading
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pytest

import cdf
from cdf.array.geometry import load_array
from cdf.model.records import Report
from cdf.model.stream import Block, End, Idle, Source
from cdf.sim.source import SceneSource
from cdf.sources.swap_iq import Swapped
from containers import (
    CENTRE_HZ,
    RATE_HZ,
    SDRSHARP,
    SET_UP_WORDS,
    START,
    assert_refused,
    assert_same_bearings,
    auxi,
    blocks_of,
    chunk,
    expected_deg,
    fmt,
    kiwi,
    opened,
    rf64,
    riff,
    samples_of,
    sigmf_pair,
    signal,
    stored,
    wav,
    written,
)
from support import CDF, bearings, emitter, run_cdf, scene

BARE = {"sample_rate_hz": RATE_HZ, "centre_hz": CENTRE_HZ, "datatype": "cs16"}
BARE_WORDS = ["--sample-rate", "256k", "--centre", "121.46M", "--datatype", "cu8", *SET_UP_WORDS]


@pytest.fixture
def pipe(tmp_path):
    """Gives a named pipe that a thread feeds with the pieces given."""

    def make(pieces):
        def feed():
            with path.open("wb", buffering=0) as file:
                for piece in pieces:
                    file.write(piece)

        os.mkfifo(path := tmp_path / "pipe")
        threading.Thread(target=feed, daemon=True).start()
        return path

    return make


@pytest.mark.parametrize(("more", "time"), [([], None), (["--start-time", "2026-03-01T13:34:56+01:00"], START)])
def test_log_reads_standard_input_to_its_end(more, time):
    done = run_cdf("log", "-", *BARE_WORDS, *more, "--format", "jsonl", input=stored("u8"), text=False)
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert (done.returncode, done.stderr, found[0]["time"]) == (0, b"", time)
    assert [record["bearing_deg"] for record in found] == pytest.approx(expected_deg(), abs=0.002)


def test_bearings_come_while_the_pipe_is_open_and_ctrl_c_ends_the_wait():
    words = [*CDF, "log", "-", *BARE_WORDS, "--format", "jsonl"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdin.write(stored("u8"))
            process.stdin.flush()
            assert [json.loads(process.stdout.readline())["offset_s"] for _ in range(3)] == [0, 0.1, 0.2]
            process.send_signal(signals.SIGTERM)
            assert (process.wait(60), process.stderr.read()) == (0, b"")
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("content", "words", "cause"),
    [
        (bytes(99), [], "add --sample-rate, --centre and --datatype"),
        (b"", BARE_WORDS, "ended with no samples"),
        (bytes(99), [*BARE_WORDS, "--gain", "20"], "leave out --gain"),
        (b"RIFF\0\0\0\0WAVE", BARE_WORDS, "leave out --datatype"),
    ],
)
def test_a_bad_pipe_is_refused_in_one_line(content, words, cause):
    done = run_cdf("log", "-", *words, "--format", "jsonl", input=content, text=False)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, b"", 1)
    assert cause in done.stderr.decode()


def test_a_terminal_is_not_waited_on():
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb"), os.fdopen(theirs, "rb") as terminal:
        assert "is a terminal" in run_cdf("log", "-", *BARE_WORDS, stdin=terminal).stderr


def test_a_pipe_loses_nothing_however_it_is_cut_and_however_far_the_writer_gets_ahead(pipe, caplog):
    content = np.random.default_rng(1).bytes(24 << 20)
    source = opened(pipe([*(content[i : i + 7] for i in range(0, 7000, 7)), content[7000:], b"\1"]), **BARE)
    blocks = blocks_of(source.events())
    assert samples_of(blocks).tobytes() == content
    assert [block.index for block in blocks[1:]] == [block.stop for block in blocks[:-1]]
    assert "part-way through a sample" in caplog.text
    with pytest.raises(cdf.InputError, match="cannot be played again"):
        next(source.events())


def test_a_silent_pipe_lets_its_reader_stop(pipe):
    def pieces():
        go.wait()
        yield bytes(400)

    go = threading.Event()
    events = opened(pipe(pieces()), **BARE).events()
    assert isinstance(next(events), Idle)
    go.set()
    assert [type(event) for event in events if not isinstance(event, Idle)] == [Block, End]


@pytest.mark.parametrize(
    ("content", "time"),
    [
        (lambda: wav("i24", auxi()) + chunk(b"LIST", b"INFO" * 20_000), START),
        (lambda: riff(fmt(), chunk(b"data", stored("i16"), 0x7FFFF000), size=0x7FFFF024), None),
        (rf64, START),
        (kiwi, None),
    ],
)
def test_wav_through_a_pipe(pipe, content, time):
    assert_same_bearings(pipe([content()]), time=time, centre_hz=CENTRE_HZ)


def test_a_wav_that_stops_short_in_a_pipe_is_remarked_on(pipe, caplog):
    assert len(samples_of(opened(pipe([wav()[:-400]]), centre_hz=CENTRE_HZ).events())) == len(signal()) - 100
    assert "400 bytes short" in caplog.text


def test_swap_iq_mends_a_file_with_q_first(tmp_path):
    path = written(tmp_path / SDRSHARP, riff(fmt(), chunk(b"data", stored("i16", signal()[:, ::-1]))))
    assert_same_bearings(path, swap_iq=True)
    assert samples_of(opened(path, swap_iq=True).events_from(0.2)).tobytes() == stored("i16", signal()[51_200:])


def test_swap_iq_leaves_a_reference_in_the_real_part(tmp_path):
    source = SceneSource(scene(emitter(), plan={"sync": "reference"}, receiver={"datatype": "ci16_le"}))
    data = samples_of(source.events())
    data[:, 0] = data[:, 0, ::-1]
    path = sigmf_pair(tmp_path / "x", data.tobytes(), num_channels=2)
    mended = opened(path, swap_iq=True, array=source.info.array)
    assert np.array_equal(samples_of(mended.events()), samples_of(source.events()))
    assert len(bearings(mended.events(), array=source.info.array, frequencies_hz=(121.5e6,))) == 3


def test_swap_iq_swaps_a_second_aerial_and_must_know_which_it_has(tmp_path):
    path = sigmf_pair(tmp_path / "x", np.arange(4, dtype="<i2").tobytes(), num_channels=2)
    swapped = opened(path, swap_iq=True, array=load_array("earp-vhf"))
    assert samples_of(swapped.events()).tolist() == [[[1, 0], [3, 2]]]
    with pytest.raises(cdf.InputError, match="give --array"):
        opened(path, swap_iq=True)


@pytest.fixture
def receiver(monkeypatch):
    """Stands in for every receiver, and keeps the options that it was opened with."""

    class Receiver(Source):
        name, live = "receiver", True

        def __init__(self, name, options):
            asked.append(options)

        def events(self):
            info = cdf.Samples(np.zeros(1, complex), sample_rate_hz=1e6, centre_hz=1e8).info
            yield from [Idle(), Block(info, 5, np.float32([[[1, 2]]]), uncounted=True)]
            yield Report(offset_s=0, duration_s=0, lock="locked")

    asked = []
    monkeypatch.setattr(metadata, "entry_points", lambda group: {"hackrf": SimpleNamespace(load=lambda: Receiver)})
    return asked


def test_a_receiver_is_swapped_once_and_keeps_its_marks(receiver):
    source = opened("hackrf", swap_iq=True, gain_db=20)
    events = source.events()
    idle, block = next(events), next(events)
    assert (receiver[0].swap_iq, receiver[0].gain_db, source.live, type(idle)) == (False, 20, True, Idle)
    assert (block.data.tolist(), block.index, block.uncounted) == ([[[2, 1]]], 5, True)
    with pytest.raises(cdf.InputError, match="bearings, not IQ"):
        next(events)


def test_a_network_stream_is_swapped():
    assert isinstance(opened("inproc://nobody", swap_iq=True), Swapped)


def test_a_recording_with_a_receivers_name_opens_and_says_so(tmp_path, monkeypatch, receiver, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hackrf").mkdir()  # such as the source of its tools
    assert opened("hackrf").live
    sigmf_pair(tmp_path / "hackrf")
    assert_same_bearings("hackrf")
    assert "playing the recording hackrf" in caplog.text
    assert opened("hackrf:" + "long," * 99).live
    with pytest.raises(cdf.InputError, match="for the receiver, write `hackrf:`"):
        opened("hackrf", gain_db=20)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("FILE", ["--gain", "0"]),
        ("FILE", ["--ppm", "0"]),
        ("FILE", ["--bias-tee"]),
        ("FILE", ["--swap-iq", "--audio-input"]),
        ("demo", ["--sample-rate", "1M"]),
        ("demo", ["--gain", "auto"]),
        ("demo", ["--start-time", START]),
        ("demo", ["--audio-input"]),
        ("inproc://nobody", ["--centre", "1M"]),
        ("inproc://nobody", ["--datatype", "cu8"]),
        ("inproc://nobody", ["--bias-tee"]),
    ],
)
def test_an_option_that_cannot_apply_is_refused(tmp_path, capsys, source, words):
    source = sigmf_pair(tmp_path / "x") if source == "FILE" else source
    assert_refused(capsys, f"leave out {words[0]}", "log", source, *words, "--duration", 0.1)
