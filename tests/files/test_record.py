"""`cdf record`: replay is the same as live, and what was written always opens."""

import json
import subprocess
import time
import warnings
from dataclasses import replace
from signal import SIGKILL, SIGTERM

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace as changed

import cdf
from cdf.array.geometry import load_array
from cdf.cli import main
from cdf.files import recorder as recorder_module
from cdf.files.recorder import Recorder
from cdf.model.records import Report
from cdf.model.stream import Block, End, Idle, Source, StreamInfo
from cdf.sim.source import SceneSource
from containers import (
    SET_UP_WORDS,
    assert_refused,
    assert_same_bearings,
    blocks_of,
    opened,
    samples_of,
    sigmf_pair,
    signal,
    stored,
    written,
)
from doppler_kit import doppler_kit
from support import CDF, CHANNEL_HZ, bearings, emitter, limited, reports, run_cdf, scene

PIPE_WORDS = ["-", "--sample-rate", "256k", "--centre", "121.46M", "--datatype", "cs16", *SET_UP_WORDS]
INFO = StreamInfo(sample_rate_hz=256e3, centre_hz=1e8, datatype="ci16_le")


def validated(meta_path):
    """By the sigmf package, with its warnings taken as faults."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        recording = sigmf.fromfile(meta_path)
        recording.validate()
    return recording


def recorded(path, blocks, **options):
    with Recorder(path, **{"array": None, "frequencies_hz": ()} | options) as recorder:
        for block in blocks:
            recorder.write(block)
    return recorder


class Scripted(Source):
    name, live = "scripted", True

    def __init__(self, events):
        self._events = events

    def events(self):
        yield from self._events


@pytest.fixture
def record(monkeypatch, tmp_path):
    """Runs the command on a source that gives these events."""

    def run(events, *words):
        monkeypatch.setattr("cdf.sources.opening.open_source", lambda name, options: Scripted(events))
        return main(["record", "scripted", "--output", str(tmp_path / "out"), *words])

    return run


def bad_day():
    """A receiver that drops samples, overflows, restarts in three ways and is retuned."""
    source = SceneSource(scene(emitter(), duration_s=0.6))
    data = samples_of(source.events())
    info = changed(source.info, array=None, frequencies_hz=(), start_time_ns=1_772_368_496_123_456_789, run="a")
    again = changed(info, run="b", start_time_ns=info.start_time_ns + 1_000_000, loose_start=True)
    timeless = changed(again, run="c", start_time_ns=None, loose_start=False)
    return [
        Block(info, 1001, data[1001:30_000]),
        Idle(),
        Block(info, 30_333, data[30_333:80_000]),
        Block(info, 80_000, data[81_003:], uncounted=True),
        Block(again, 0, data[:60_000]),
        Block(again, 0, data[:60_000]),
        Block(timeless, 0, data[:51_200]),
        Block(changed(timeless, centre_hz=info.centre_hz + 100), 51_200, data[51_200:]),
        End(),
    ]


def test_replay_with_no_flags_gives_exactly_the_live_reports(record, tmp_path):
    live = reports(bad_day(), array=load_array("earp-vhf"), frequencies_hz=(CHANNEL_HZ,))
    flags = {bearing.flags for report in live for bearing in report.bearings}
    assert {(), ("gap",), ("relative",), ("gap", "resync", "relative")} <= flags
    assert record(bad_day(), *SET_UP_WORDS) == 0
    assert reports(opened(tmp_path / "out").events()) == live
    assert validated(tmp_path / "out.sigmf-meta").sample_count == sum(len(b.data) for b in blocks_of(bad_day()))


def test_replay_keeps_the_bandwidth_and_the_window_unless_flags_say_otherwise(record, tmp_path):
    set_up = {"array": load_array("earp-vhf"), "frequencies_hz": (CHANNEL_HZ,)}
    assert record(bad_day(), *SET_UP_WORDS, "--bandwidth", "6k", "--window", "0.2") == 0
    source = opened(tmp_path / "out")
    assert reports(source.events()) == reports(bad_day(), **set_up, bandwidth_hz=6e3, window_s=0.2)
    assert reports(source.events(), bandwidth_hz=12.5e3, window_s=0.1) == reports(
        bad_day(), **set_up, bandwidth_hz=12.5e3
    )


_CHANGES = [
    {"run": "b"},
    {"run": ""},
    {"centre_hz": None},
    {"centre_hz": 2e8},
    {"start_time_ns": None},
    {"start_time_ns": 10**18},
    {"start_time_ns": 10**18 + 1000},
    {"loose_start": True},
    {"unclocked": True},
    {"array": load_array("earp-hf"), "frequencies_hz": (1e8, 2e8)},
    {"array": None, "frequencies_hz": (), "bandwidth_hz": 3e3},
]
_STEPS = st.tuples(st.sampled_from([{}] * 5 + _CHANGES), st.sampled_from([0, 0, 7, -3, 10**11]), st.booleans())


@settings(max_examples=100)
@given(st.lists(_STEPS, min_size=1, max_size=8))
def test_any_stream_reads_back_as_it_came(tmp_path_factory, steps):
    def by_sample(blocks):
        return [
            (block.info, block.index + n, block.uncounted and not n, sample.tolist())
            for block in blocks
            for n, sample in enumerate(block.data)
        ]

    blocks, info, index = [], INFO, 0
    for number, (change, jump, uncounted) in enumerate(steps):
        info, index = changed(info, **change), max(0, index + jump)
        blocks.append(Block(info, index, np.full((3, 1, 2), number, "<i2"), uncounted=uncounted))
        index += 3
    path = recorded(tmp_path_factory.mktemp("any") / "x", blocks).paths[0]
    assert by_sample(blocks_of(opened(path).events())) == by_sample(blocks)


@pytest.mark.parametrize(("start_s", "lost"), [(0.2, False), (0.5, True)])
def test_seeking_any_source_tells_of_a_count_lost_earlier(tmp_path, start_s, lost):
    recorded(tmp_path / "x", blocks_of(bad_day()))
    later = bad_day()
    later[3:4] = [replace(later[3], data=later[3].data[:9]), Block(later[3].info, 80_009, later[3].data[9:])]
    for source in (opened(tmp_path / "x"), Scripted(later)):
        blocks = blocks_of(source.events_from(start_s))
        assert blocks[0].index <= start_s * 256e3 < blocks[0].stop
        assert (blocks[0].uncounted, blocks[-1].stop) == (lost, 153_600)


def test_a_new_rate_goes_on_in_a_new_recording_that_overwrites_nothing(tmp_path, caplog):
    precious = written(tmp_path / "x-2.sigmf-data", b"precious")
    data = np.ones((10, 1, 2), "<i2")
    recorder = recorded(tmp_path / "x", [Block(INFO, 0, data), Block(changed(INFO, sample_rate_hz=1e6), 0, data)])
    assert [path.name for path in recorder.paths] == ["x.sigmf-meta", "x-3.sigmf-meta"]
    assert [opened(path).duration_s for path in recorder.paths] == [10 / 256e3, 10 / 1e6]
    assert precious.read_bytes() == b"precious"
    assert "x-3" in caplog.text


def test_metadata_never_outgrows_what_can_be_read(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "MAX_META_BYTES", (1 << 20) + 2000)
    recorder = recorded(tmp_path / "x", [Block(INFO, 2 * n, np.ones((1, 1, 2), "<i2")) for n in range(50)])
    assert len(recorder.paths) > 1
    assert [block.index for path in recorder.paths for block in blocks_of(opened(path).events())] == [*range(0, 100, 2)]


def test_another_programs_file_is_recorded_with_its_set_up(tmp_path):
    source = written(tmp_path / "x_121.46M_256k.cu8", stored("u8", signal()[:, ::-1]))
    words = ["--swap-iq", "--bandwidth", "8k", "--window", "0.1", *SET_UP_WORDS]
    assert main(["record", str(source), "-o", str(tmp_path / "out"), *words]) == 0
    info = opened(tmp_path / "out").info
    assert (info.array, info.bandwidth_hz, info.window_s) == (load_array("earp-vhf"), 8e3, 0.1)
    assert (tmp_path / "out.sigmf-data").read_bytes() == stored("u8")


def test_audio_is_recorded_and_replays_with_no_flags(tmp_path):
    wav, array = doppler_kit(tmp_path, 70)
    assert main(["record", str(wav), "--array", str(array), "--audio-input", "-o", str(tmp_path / "out")]) == 0
    live = list(cdf.find_bearings(wav, array=array, audio_input=True))
    assert len(live) == 3
    assert list(cdf.find_bearings(tmp_path / "out")) == live
    assert list(cdf.find_bearings(tmp_path / "out", audio_input=True)) == live
    assert validated(tmp_path / "out.sigmf-meta").num_channels == 2


def test_duration_is_exact_on_an_endless_source(tmp_path):
    assert main(["record", "demo", "-o", str(tmp_path / "out"), "--duration", "0.11"]) == 0
    source = opened(tmp_path / "out")
    assert source.duration_s == 0.11
    assert source.info.start_time_ns == pytest.approx(time.time_ns(), abs=600e9)


def test_it_never_overwrites_unasked(tmp_path, capsys, record):
    meta = sigmf_pair(tmp_path / "out")
    before = meta.read_bytes()
    assert_refused(capsys, "--overwrite", "record", "demo", "-o", meta)
    assert_refused(capsys, "both the source and the output", "record", meta, "-o", tmp_path / "out", "--overwrite")
    assert record([Idle()], "--overwrite") == 2  # nothing came, so the old one stays
    assert (meta.read_bytes(), meta.with_suffix(".sigmf-data").read_bytes()) == (before, stored("i16"))
    assert record(bad_day(), "--overwrite") == 0
    assert opened(meta).info.run == "a"


def test_a_file_that_appears_meanwhile_is_not_overwritten(tmp_path):
    recorder = Recorder(tmp_path / "x", array=None, frequencies_hz=())
    precious = written(tmp_path / "x.sigmf-data", b"precious")
    with pytest.raises(cdf.InputError, match="exists"):
        recorder.write(Block(INFO, 0, np.ones((1, 1, 2), "<i2")))
    assert [(path, path.read_bytes()) for path in tmp_path.iterdir()] == [(precious, b"precious")]


def test_slips_are_refused_before_anything_is_written(tmp_path, capsys, record):
    assert_refused(capsys, "folder that exists", "record", "demo", "-o", tmp_path / "no" / "x")
    assert_refused(capsys, "outside the capture", "record", "demo", "-o", tmp_path / "x", "--frequency", "145M")
    assert_refused(capsys, "--window", "record", "demo", "-o", tmp_path / "x", "--window", "0")
    assert record([Report(offset_s=0, duration_s=0, lock="locked")]) == 2
    assert "bearings, not samples" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("how", "status"), [(SIGKILL, -SIGKILL), (SIGTERM, 0)])
def test_what_was_written_opens_after_a_kill(tmp_path, caplog, capsys, how, status):
    data, content = tmp_path / "out.sigmf-data", stored("i16")
    with subprocess.Popen([*CDF, "record", *PIPE_WORDS, "-o", data], stdin=subprocess.PIPE) as process:
        try:
            process.stdin.write(content)
            process.stdin.flush()
            while process.poll() is None and not (data.exists() and data.stat().st_size == len(content)):
                time.sleep(0.02)
            process.send_signal(how)
            assert process.wait(60) == status
        finally:
            process.kill()
    assert validated(tmp_path / "out.sigmf-meta").sample_count == len(content) // 4
    assert_same_bearings(data, time=None, array=None, frequencies_hz=())
    assert ("cut off" in caplog.text) == (how == SIGKILL)
    written(data, content[:200_001])
    if how == SIGKILL:
        assert opened(data).duration_s == 50_000 / 256e3
    else:  # it was finished, so a shorter copy is a damaged one
        assert_refused(capsys, "truncated", "log", written(data, content[:200_000]))


def test_what_was_written_opens_after_the_disk_refuses_more(tmp_path):
    words = ["record", sigmf_pair(tmp_path / "x"), *SET_UP_WORDS, "-o", tmp_path / "out"]
    done = run_cdf(*words, preexec_fn=limited(250_001))
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "file too large" in done.stderr
    assert validated(tmp_path / "out.sigmf-meta").sample_count == 62_500
    assert (tmp_path / "out.sigmf-data").read_bytes() == stored("i16")[:250_000]
    assert len(bearings(opened(tmp_path / "out").events())) == 2


@pytest.mark.parametrize("size", [100, 2000])
def test_the_disk_may_refuse_the_metadata_instead(tmp_path, size):
    gappy = recorded(tmp_path / "x", [Block(INFO, 2 * n, np.ones((1, 1, 2), "<i2")) for n in range(50)])
    assert run_cdf("record", gappy.paths[0], "-o", tmp_path / "out", preexec_fn=limited(size)).returncode == 2
    if size == 100:
        assert not list(tmp_path.glob("out*"))
    else:
        captures = json.loads((tmp_path / "out.sigmf-meta").read_text())["captures"]
        assert validated(tmp_path / "out.sigmf-meta").sample_count == len(captures) > 5
