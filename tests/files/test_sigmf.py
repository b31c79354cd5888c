"""SigMF as other programs write it."""

import json
import tarfile
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

import cdf
from cdf.array.geometry import load_array
from containers import (
    CENTRE_HZ,
    CODES,
    RATE_HZ,
    SET_UP,
    SET_UP_WORDS,
    START,
    TRUE_DEG,
    assert_refused,
    assert_same_bearings,
    blocks_of,
    capture,
    opened,
    samples_of,
    sigmf_pair,
    signal,
    stored,
    written,
)
from support import bearings, worst_deg

FIRST = capture(frequency=CENTRE_HZ, datetime=START)
DATATYPES = [f"c{number}{order}" for number in CODES for order in ([""] if "8" in number else ["_le", "_be"])]


def tar_of(path, *members, folder="deep/er/"):
    with tarfile.open(path, "w") as tar:
        for member in members:
            tar.add(member, folder + member.name)
    return path


@pytest.mark.parametrize("datatype", [*DATATYPES, "CI16_LE"])
def test_every_complex_datatype(tmp_path, datatype):
    data = stored(datatype.lower()[1:].partition("_")[0], order=">" if datatype.endswith("be") else "<")
    assert_same_bearings(sigmf_pair(tmp_path / "x", data, datatype=datatype))


@pytest.mark.parametrize("ending", ["", ".sigmf-meta", ".sigmf-data"])
@pytest.mark.parametrize("case", [str, str.upper])
def test_either_file_or_the_stem_names_a_recording(tmp_path, ending, case):
    sigmf_pair(tmp_path / "take.121.5")
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(case(path.name)))
    assert_same_bearings(tmp_path / case(f"take.121.5{ending}"))


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_as_the_sigmf_package_writes_them(tmp_path, ending):
    sigmf.fromfile(sigmf_pair(tmp_path / "x")).archive(tmp_path / f"packed{ending}")
    assert_same_bearings(tmp_path / f"packed{ending}")
    assert samples_of(opened(tmp_path / "packed").events_from(0.25)).tobytes() == stored("i16", signal()[64_000:])


def test_an_archive_of_any_layout_made_on_a_mac(tmp_path):
    meta = sigmf_pair(tmp_path / "x")
    twin = written(tmp_path / "._x.sigmf-meta", b"\0\5\26\7")
    assert_same_bearings(tar_of(tmp_path / "A.SIGMF", twin, meta.with_suffix(".sigmf-data"), meta))


def test_bad_archives(tmp_path, capsys):
    meta, other = sigmf_pair(tmp_path / "x"), sigmf_pair(tmp_path / "y")
    data, path = meta.with_suffix(".sigmf-data"), tmp_path / "a.sigmf"
    for cause, members in [("2 recordings", [meta, data, other]), ("no .sigmf-meta", [data]), ("has no deep", [meta])]:
        assert_refused(capsys, cause, "log", tar_of(path, *members), *SET_UP_WORDS)
    whole = tar_of(path, meta, data).read_bytes()
    for content in (whole[:100_000], b"", b"text" * 500):
        assert_refused(capsys, "truncated, damaged or not", "log", written(path, content), *SET_UP_WORDS)


def test_the_first_of_two_channels_is_the_switched_one(tmp_path):
    both = np.stack([signal(), signal()[::-1]], axis=1)
    assert_same_bearings(sigmf_pair(tmp_path / "x", stored("i16", both), num_channels=2))


def test_captures_that_only_carry_on_change_nothing(tmp_path):
    later = capture(38_400, frequency=CENTRE_HZ, datetime="2026-03-01t12:34:56.151z")
    assert_same_bearings(sigmf_pair(tmp_path / "x", captures=[FIRST, capture(1000), later]))


def test_a_jump_in_global_index_is_a_gap_that_keeps_the_count(tmp_path):
    data = stored("i16", np.delete(signal(), slice(27_000, 27_777), axis=0))
    path = sigmf_pair(tmp_path / "x", data, [FIRST, capture(27_000, global_index=27_777)])
    found = list(cdf.find_bearings(path, **SET_UP))
    assert [bearing.flags for bearing in found] == [(), ("gap",), ()]
    assert found[2].time == "2026-03-01T12:34:56.200000Z"
    assert worst_deg(found, TRUE_DEG) < 0.2


@pytest.fixture
def retuned(tmp_path):
    """After 0.1 s the receiver moves down by 10 kHz, a minute later."""
    iq = signal() @ [1, 1j]
    iq[25_600:] *= np.exp(2j * np.pi * 10e3 / RATE_HZ * np.arange(len(iq) - 25_600))
    second = capture(25_600, frequency=CENTRE_HZ - 10e3, datetime="2026-03-01T12:35:56Z")
    return sigmf_pair(tmp_path / "x", iq.astype("<c8").tobytes(), [FIRST, second], datatype="cf32_le")


def test_a_retuned_capture_keeps_its_own_centre_and_time(retuned):
    found = list(cdf.find_bearings(retuned, **SET_UP))
    assert [bearing.time[14:21] for bearing in found] == ["34:56.0", "35:56.0", "35:56.1"]
    assert [bearing.flags for bearing in found] == [(), ("relative",), ("relative",)]
    assert worst_deg(found, TRUE_DEG) < 0.2


def test_seeking_past_a_break_does_not_restore_the_count(retuned):
    found = bearings(opened(retuned).events_from(0.2), array=load_array("earp-vhf"), frequencies_hz=(121.5e6,))
    assert ["relative" in bearing.flags for bearing in found] == [True]


def test_flags_set_the_first_capture_and_the_rest_keep_their_distance(retuned):
    blocks = blocks_of(opened(retuned, centre_hz=1e6, start_time=datetime(2020, 1, 1, tzinfo=UTC)).events())
    assert [(block.info.centre_hz, block.info.time_text(block.index / RATE_HZ)) for block in blocks[:2]] == [
        (1e6, "2020-01-01T00:00:00.000000Z"),
        (0.99e6, "2020-01-01T00:01:00.000000Z"),
    ]


@pytest.mark.parametrize("stated", [None, 0, 48_000])
def test_flags_supply_or_correct_the_metadata(tmp_path, stated):
    path = sigmf_pair(tmp_path / "x", captures=[capture(datetime=START)], sample_rate=stated, datatype="cf32_le")
    assert_same_bearings(path, sample_rate_hz=RATE_HZ, centre_hz=CENTRE_HZ, datatype="cs16")


def test_a_corrected_rate_neither_moves_the_start_nor_breaks_the_stream(tmp_path):
    first = FIRST | {"core:global_index": RATE_HZ}
    path = sigmf_pair(tmp_path / "x", captures=[first, capture(25_600, datetime="2026-03-01T12:34:56.1Z")])
    (info,) = {block.info for block in blocks_of(opened(path, sample_rate_hz=RATE_HZ / 2).events())}
    assert info.time_text(2) == START


def test_metadata_that_describes_another_programs_file(tmp_path, capsys):
    data = stored("i16")
    written(tmp_path / "theirs.dat", b"head" + data[:4000] + b"middle" + data[4000:] + b"end")
    captures = [FIRST | {"core:header_bytes": 4}, capture(1000, header_bytes=6)]
    assert_same_bearings(sigmf_pair(tmp_path / "x", b"", captures, dataset="theirs.dat", trailing_bytes=3))
    assert_refused(capsys, "same folder", "log", sigmf_pair(tmp_path / "x", dataset="../theirs.dat"))


_COUNTS = st.integers(-1, 120) | st.just(2**62)
_CAPTURES = st.fixed_dictionaries(
    {"core:sample_start": _COUNTS},
    optional={
        "core:global_index": _COUNTS,
        "core:header_bytes": st.sampled_from([0, 3, 4, 10**6]),
        "core:datetime": st.sampled_from([START, "0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59Z", "noon"]),
        "cdf:run": st.sampled_from(["", "b"]),
        "cdf:setup": st.sampled_from([{}, {"array": None}, {"window_s": -1}, {"datatype": "x"}]),
    },
)


@settings(max_examples=200)
@given(st.lists(_CAPTURES, min_size=1, max_size=3), st.booleans())
def test_any_captures_are_read_or_refused(tmp_path_factory, captures, unfinished):
    path = sigmf_pair(tmp_path_factory.getbasetemp() / "any", bytes(400), captures)
    meta = json.loads(path.read_text())
    meta["global"]["cdf:unfinished"] = unfinished
    path.write_text(json.dumps(meta))
    with suppress(cdf.InputError):
        assert 0 < len(samples_of(opened(path).events())) <= 100
