"""Other programs' recordings: the same bearings whatever the container."""

import calendar
import struct
import time
import tracemalloc
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import example, given, settings
from hypothesis import strategies as st

import cdf
from cdf.files.names import read_name
from containers import (
    CENTRE_HZ,
    RATE_HZ,
    SDRSHARP,
    SET_UP,
    SET_UP_WORDS,
    START,
    START_S,
    TRUE_DEG,
    assert_refused,
    assert_same_bearings,
    auxi,
    blocks_of,
    chunk,
    fmt,
    kiwi,
    opened,
    rf64,
    riff,
    samples_of,
    sdriq,
    signal,
    stored,
    wav,
    written,
)
from doppler_kit import doppler_kit
from support import shared, trusted, worst_deg

KIWI = "20260301T123456Z_121460000_g0abc_iq.wav"
CONSOLE_XML = f'<?xml version="1.0"?><Definition RadioCenterFreq="{CENTRE_HZ}" UTCSeconds="{START_S}"/>'


def data(number="i16", size=None):
    return chunk(b"data", stored(number), size)


TIMED = {
    "SDR# 8-bit": (SDRSHARP, lambda: wav("u8")),
    "SDR# 16-bit": (SDRSHARP, lambda: wav("i16", auxi())),
    "SDR# float": (SDRSHARP.replace("_IQ", "-IQ"), lambda: wav("f32", chunk(b"fact", b"\0" * 4))),
    "SDRuno": ("SDRuno_20260301_123456Z_121460kHz.wav", wav),
    "HDSDR 24-bit": ("HDSDR_20260301_123456Z_121460kHz_RF.wav", lambda: wav("i24", auxi())),
    "32-bit": (SDRSHARP, lambda: wav("i32")),
    "double": (SDRSHARP, lambda: wav("f64")),
    "extensible": (SDRSHARP, lambda: wav("i24", extensible=True)),
    "extensible float": (SDRSHARP, lambda: wav("f32", extensible=True)),
    "auxi alone": ("renamed.wav", lambda: wav("i16", chunk(b"odd ", b"123"), auxi())),
    "auxi last": ("renamed.wav", lambda: riff(fmt(), data(), auxi())),
    "auxi blank": (SDRSHARP, lambda: wav("i16", chunk(b"auxi", bytes(164)))),
    "auxi in local time": ("x_2026-03-01T12_34_56_000.wav", lambda: wav("i16", auxi(hour=7))),
    "SDR Console": ("renamed.wav", lambda: wav("i16", chunk(b"auxi", CONSOLE_XML.encode("utf-16-le")))),
    "RF64": ("renamed.wav", rf64),
    "RF64 after a crash": ("renamed.wav", lambda: rf64(finished=False)),
    "size zero": (SDRSHARP, lambda: riff(fmt(), data(size=0), size=0)),
    "size zero, 8-bit": (SDRSHARP, lambda: riff(fmt("u8"), data("u8", 0), size=36)),
    "size zero, cut in a sample": (SDRSHARP, lambda: riff(fmt(), data(size=0), b"\1", size=0)),
    "size stale": (SDRSHARP, lambda: riff(fmt(), data(size=4000), size=4036)),
    "size unknown": (SDRSHARP, lambda: riff(fmt(), data(size=0xFFFFFFFF), size=0xFFFFFFFF)),
    "tagged": (SDRSHARP, lambda: riff(fmt(), data(), chunk(b"_PMX", b" " * 9000)) + b"TAG" + bytes(125)),
    "KiwiSDR": (KIWI, kiwi),
    "KiwiSDR without GPS": (KIWI, lambda: kiwi(fix_age=255)),
    "WAV by another name": (SDRSHARP.replace(".wav", ".raw"), wav),
    "gqrx": ("gqrx_20260301_123456_121460000_256000_fc.raw", lambda: stored("f32")),
    "sdriq 16": ("x.sdriq", lambda: sdriq(16, START_S)),
    "sdriq 24, in milliseconds": ("x.sdriq", lambda: sdriq(24, START_S * 1000)),
}
UNTIMED = {"cu8": "u8", "cs8": "i8", "cs16": "i16", "cf32": "f32"}


@pytest.mark.parametrize("kind", TIMED)
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_the_same_bearings_and_times_whatever_the_container(tmp_path, kind, case):
    name, content = TIMED[kind]
    assert_same_bearings(written(tmp_path / case(name), content()))


@pytest.mark.parametrize("ending", UNTIMED)
@pytest.mark.parametrize("stem", ["g001_121.46M_256k", "G001_121.46m_256K", "2m fox 121,46MHz-0.256Msps"])
def test_bare_samples_are_described_by_their_name(tmp_path, stem, ending):
    name = f"{stem}.{ending.upper() if stem[0] == 'G' else ending}"
    assert_same_bearings(written(tmp_path / name, stored(UNTIMED[ending])), time=None)


@pytest.mark.parametrize(("subtype", "kind"), [("PCM_U8", "WAV"), ("PCM_24", "WAVEX"), ("FLOAT", "RF64")])
def test_wav_as_libsndfile_writes_it(tmp_path, subtype, kind):
    soundfile.write(tmp_path / SDRSHARP, signal(), RATE_HZ, subtype, format=kind)
    assert_same_bearings(tmp_path / SDRSHARP)


def test_sdrpp_names_are_in_local_time_and_say_so(tmp_path, monkeypatch, caplog):
    path = written(tmp_path / "baseband_121460000Hz_14-34-56_01-03-2026.wav", wav())
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EET-2")
        time.tzset()
        try:
            assert_same_bearings(path)
        finally:
            patch.undo()
            time.tzset()
    assert "--start-time" in caplog.text


@pytest.mark.parametrize("kind", ["SDR# 16-bit", "gqrx", "sdriq 16"])
def test_flags_override_the_header_and_the_name(tmp_path, kind):
    name, content = TIMED[kind]
    noon = datetime(2001, 9, 9, 1, 46, 40, tzinfo=UTC)
    source = opened(written(tmp_path / name, content()), sample_rate_hz=1e6, centre_hz=5e6, start_time=noon)
    assert (source.info.sample_rate_hz, source.info.centre_hz, source.info.start_time_ns) == (1e6, 5e6, 10**18)
    assert source.duration_s == len(signal()) / 1e6


@pytest.mark.parametrize(("name", "datatype", "order"), [("x.bin", "CS16", "<"), ("x_1M_5k.cu8", "ci16_be", ">")])
def test_flags_alone_describe_any_file(tmp_path, name, datatype, order):
    path = written(tmp_path / name, stored("i16", order=order))
    assert_same_bearings(path, time=None, datatype=datatype, sample_rate_hz=RATE_HZ, centre_hz=CENTRE_HZ)


def test_a_header_at_odds_with_the_name_wins_with_a_warning(tmp_path, caplog):
    path = written(tmp_path / "x_121500kHz.wav", wav("i16", auxi(ms=250)))
    assert_same_bearings(path, time=START.replace(".000", ".250"))
    assert "121.5 MHz by its name" in caplog.text


def test_a_centre_too_high_for_auxi_is_unwrapped_by_the_name(tmp_path):
    path = written(tmp_path / "x_5760000kHz.wav", wav("i16", auxi(5_760_000_400 % 2**32)))
    assert opened(path).info.centre_hz == 5_760_000_400


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.cu8", lambda: stored("u8"), "add --sample-rate and --centre"),
        ("x_121.46M.cu8", lambda: stored("u8"), "sample rate; add --sample-rate"),
        ("x_121.46M_2.4M_256k.cu8", lambda: stored("u8"), "add --centre"),
        ("fox_2m_256k.cu8", lambda: stored("u8"), "add --centre"),
        ("x_121.46M_256k.raw", lambda: stored("u8"), "add --datatype"),
        ("x_121.46M_256k.cu8", bytes, "empty"),
        ("x_121.46M_256sps.cu8", lambda: stored("u8"), "256 S/s"),
        ("x.wav", wav, "add --centre if it is IQ, or --audio-input"),
        ("SDRSharp_20260301_123456Z_121460000Hz_AF.wav", wav, "--audio-input"),
        ("x.mp3", lambda: bytes(99), "not a kind of recording"),
        (SDRSHARP, bytes, "not a WAV"),
        (SDRSHARP, lambda: wav()[:30], "header is truncated"),
        (SDRSHARP, lambda: wav()[:-4000], "truncated: it holds"),
        (SDRSHARP, lambda: rf64()[:100_000], "truncated: it holds"),
        (KIWI, lambda: kiwi()[:100_000], "truncated: it holds"),
        (KIWI, lambda: kiwi()[: 36 + 2074 * 9], "truncated: it holds"),
        (SDRSHARP, lambda: riff(fmt(), chunk(b"data", b""), chunk(b"LIST", b"INFO")), "empty"),
        (SDRSHARP, lambda: riff(data()), "no format chunk"),
        (SDRSHARP, lambda: wav(channels=1), "IQ needs two"),
        (SDRSHARP, lambda: wav(rate_hz=0), "--sample-rate"),
        (SDRSHARP, lambda: wav().replace(b"\x10\0\0\0\1\0", b"\x10\0\0\0\2\0", 1), "compressed"),
        ("x.sdriq", lambda: b"\1" + sdriq(16, START_S)[1:], "damaged"),
        ("x.sdriq", lambda: sdriq(16, START_S)[:20], "damaged"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(tmp_path, capsys, caplog, name, content, cause):
    assert_refused(capsys, cause, "log", written(tmp_path / name, content()), *SET_UP_WORDS)
    assert not caplog.text


def test_a_size_wrapped_past_4_gib(tmp_path):
    """The file is sparse: nothing but its ends is ever written or read."""
    tail = stored("i16")
    with (tmp_path / SDRSHARP).open("wb") as file:
        file.write(riff(fmt(), chunk(b"data", b"", len(tail)), size=len(tail) + 36 + 172))
        file.seek(2**32, 1)
        file.write(tail + auxi())
    source = opened(tmp_path / SDRSHARP)
    assert source.duration_s == (2**30 + len(signal())) / RATE_HZ
    assert samples_of(source.events_from(2**30 / RATE_HZ)).tobytes() == tail


def test_blocks_that_a_kiwisdr_dropped_are_a_gap_that_costs_the_count(tmp_path):
    path = written(tmp_path / KIWI, kiwi(dropped=(60, 61)))
    assert [block.index for block in blocks_of(opened(path).events()) if block.uncounted] == [62 * 512]
    found = list(cdf.find_bearings(path, **SET_UP))
    assert [bearing.flags for bearing in found] == [(), ("gap", "relative"), ("relative",)]


def test_four_channels_are_two_receivers(tmp_path):
    both = np.hstack([signal(), -signal()[::-1]])
    path = written(tmp_path / SDRSHARP, riff(fmt(channels=4), chunk(b"data", stored("i16", both))))
    assert_same_bearings(path)
    assert np.array_equal(samples_of(opened(path).events())[:, 1] / 2**15, both[:, 2:])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_nan_samples_are_a_gap(tmp_path, bad):
    values = signal().copy()
    values[28_000:29_000, 1] = bad
    found = list(cdf.find_bearings(written(tmp_path / "x_121.46M_256k.cf32", stored("f32", values)), **SET_UP))
    assert [bearing.flags for bearing in found] == [(), ("gap",), ()]
    assert worst_deg(found, TRUE_DEG) < 0.2


@pytest.mark.parametrize("kind", ["u8", "i16", "i24", "f32", "sdriq", "12 bits of 16"])
@pytest.mark.parametrize("gain", [1, 6])
def test_clipping_is_seen_whatever_the_container(tmp_path, kind, gain):
    values = np.clip(signal() * gain, -1, 127 / 128)
    if kind == "sdriq":
        path = written(tmp_path / "x.sdriq", sdriq(24, START_S, values))
    elif kind == "12 bits of 16":
        counts = np.clip(signal() * gain * 2048, -2048, 2047)
        path = written(tmp_path / "x_121.46M_256k.cs16", counts.astype("<i2").tobytes())
    else:
        path = written(tmp_path / SDRSHARP, riff(fmt(kind), chunk(b"data", stored(kind, values))))
    assert ["overload" in bearing.flags for bearing in cdf.find_bearings(path, **SET_UP)] == [gain > 1] * 3


@pytest.mark.parametrize("kind", ["HDSDR 24-bit", "KiwiSDR", "gqrx", "sdriq 16"])
def test_seeking_lands_on_the_sample(tmp_path, kind):
    name, content = TIMED[kind]
    source = opened(written(tmp_path / name, content()))
    assert next(source.events_from(0.123)).index == 31_488
    assert np.array_equal(samples_of(source.events_from(0.123)), samples_of(source.events())[31_488:])
    assert blocks_of(source.events_from(0.3)) == blocks_of(source.events_from(float("inf"))) == []


def test_a_file_of_many_chunks_is_streamed(tmp_path):
    path = written(tmp_path / KIWI, riff(fmt(), kiwi(fix_age=255)[36:] * 40))
    tracemalloc.start()
    try:
        assert sum(len(event.data) for event in opened(path).events() if hasattr(event, "data")) == 40 * len(signal())
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["size zero", "PCM_24", "ULAW", "flac", "bare"])
def test_audio_gives_the_same_bearings_whatever_the_container(tmp_path, form):
    original, array = doppler_kit(tmp_path, 70)
    sound, rate_hz = soundfile.read(original)
    path, options = tmp_path / ("x.flac" if form == "flac" else "x.wav"), {}
    if form == "size zero":
        written(path, riff(fmt(rate_hz=rate_hz), chunk(b"data", stored("i16", sound), 0), size=0))
    elif form == "bare":
        path, options = written(tmp_path / "x", stored("i16", sound)), {"datatype": "ri16_le", "sample_rate_hz": 48e3}
    else:
        soundfile.write(path, sound, rate_hz, None if form == "flac" else form)
    found = trusted(cdf.find_bearings(path, array=array, audio_input=True, **options))
    assert len(found) == 3
    assert worst_deg(found, 70) < 1.5
    source = opened(path, audio_input=True, **options)
    assert np.array_equal(samples_of(source.events_from(0.25)), samples_of(source.events())[12_000:])


def test_a_real_kiwisdr_file_is_read_to_its_last_chunk():
    source = opened(shared("real/20200813T065220Z_77500_pa0rdt_iq.wav"))
    info, blocks = source.info, blocks_of(source.events())
    assert (info.sample_rate_hz, info.centre_hz, info.time_text(0)) == (12_001, 77_500, "2020-08-13T06:52:20.000000Z")
    assert blocks[-1].stop == 696 * 512
    assert not any(block.uncounted for block in blocks)
    # It is DCF77, whose carrier dips at the start of each second.
    level = np.abs(samples_of(blocks)[:, 0] @ [1, 1j])[: 29 * 12_001].reshape(29, 11, -1).mean(axis=(0, 2))
    assert level.min() < 0.7 * np.median(level)


def test_real_files_that_are_not_iq_are_named_as_such(capsys):
    assert_refused(capsys, "real-valued (ri16_le), not IQ", "log", shared("real/sigmf_logo"), *SET_UP_WORDS)
    assert_refused(capsys, "--audio-input", "log", shared("real/rotaryclub-ft70d.wav"), *SET_UP_WORDS)


def test_real_audio_reads_as_libsndfile_reads_it():
    path = shared("real/rotaryclub-ft70d.wav")
    assert np.array_equal(
        samples_of(opened(path, audio_input=True).events())[..., 0], soundfile.read(path, dtype="int16")[0]
    )


@settings(max_examples=200)
@given(st.text("0123456789_-.,TZzHkMsp gqrxfc", max_size=50))
@example("gqrx_00000000_999999_0_0_fc.raw")
@example("baseband_1Hz_00-00-00_01-01-0001.wav")
def test_no_name_upsets_the_reader_and_case_never_matters(name):
    assert read_name(Path("x" + name.upper())) == read_name(Path("x" + name.lower()))


@given(st.integers(10**3, 10**10), st.integers(10**3, 10**8), st.datetimes(datetime(1980, 1, 1), datetime(2100, 1, 1)))
def test_any_gqrx_name_reads_back(centre_hz, rate_hz, instant):
    facts = read_name(Path(f"gqrx_{instant:%Y%m%d_%H%M%S}_{centre_hz}_{rate_hz}_fc.raw"))
    assert (facts.centre_hz, facts.sample_rate_hz) == (centre_hz, rate_hz)
    assert facts.start_time_ns == calendar.timegm(instant.timetuple()) * 10**9


@given(st.lists(st.integers(0, 4000), max_size=8))
def test_data_chunks_may_be_cut_anywhere(tmp_path_factory, cuts):
    content, edges = stored("i24")[:4002], [0, *sorted(cuts), 4002]
    chunks = [chunk(b"data", content[start:stop]) for start, stop in pairwise(edges)]
    path = written(tmp_path_factory.mktemp("cuts") / SDRSHARP, riff(fmt("i24"), *chunks))
    assert np.array_equal(samples_of(opened(path).events())[:, 0] / 2**31, signal()[:667])


@settings(max_examples=300)
@given(
    st.sampled_from(["RF64", "KiwiSDR", "HDSDR 24-bit", "SDR Console", "sdriq 16"]),
    st.lists(st.tuples(st.integers(0, 130), st.sampled_from([0, 1, 3, 0x7FFF, 0xFFFF])), max_size=4),
    st.none() | st.integers(0, 5000),
)
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, kind, damage, length):
    name, content = TIMED[kind]
    content = bytearray(content()[:length].ljust(262, b"\0"))
    for place, value in damage:
        struct.pack_into("<H", content, 2 * place, value)
    with suppress(cdf.InputError):
        source = opened(written(tmp_path_factory.getbasetemp() / name, content[:length]))
        assert 0 < sum(len(block.data) for block in blocks_of(source.events())) <= len(content) / 2
