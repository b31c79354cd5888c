"""Array files, recordings and options: the good ones in all their forms, and the bad ones refused in one line."""

import json
import tracemalloc
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cdf
from cdf.array.geometry import load_array
from cdf.base.units import compass_deg, parse_frequency_hz
from cdf.files.survey import Leg, load_survey
from containers import assert_refused, written
from support import run_cdf, worst_deg

ARRAY = '[aerials]\ncount = 8\ndiameter_m = 3.0\n\n[switch]\ndwell_s = 30e-6\nsync = "clocked"\n'
SURVEY = "start_s,stop_s,bearing_deg\n0,1.125,10.5\n1.125,3,90\n"
LEGS = [Leg(0, 1.125, 10.5), Leg(1.125, 3, 90)]


@pytest.fixture
def refused(capsys):
    return partial(assert_refused, capsys)


def edit(meta_path, change):
    meta = json.loads(meta_path.read_text())
    change(meta)
    meta_path.write_text(json.dumps(meta))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("diameter_m", "diamter_m", "did you mean 'diameter_m'"),
        ("[switch]", "[swich]", "did you mean 'switch'"),
        ("3.0", "-3.0", "diameter_m"),
        ("3.0", "nan", "diameter_m is nan"),
        ("3.0", '"3 dB"', "diameter_m: '3 dB' is not a number of metres"),
        ("3.0", '"1,200"', "could be 1.2 m or 1200 m"),
        ("3.0", '"nan"', "diameter_m is nan"),
        ("diameter_m = 3.0", 'diameter_in = "80 cm"', "is 0.8 m, but by the key's unit it would be 2.032 m"),
        ("diameter_m", "diameter_cm = 300\ndiameter_m", "a second time"),
        ("diameter_m", "diameter_yd", "did you mean 'diameter_m', which is in metres"),
        ("3.0", "3,0", "line 3"),
        ("3.0", "3,0", "with a point, not a comma"),
        ("3.0", "3 m", 'a unit in "quotes"'),
        ("3.0", ".5", "a 0 before the point"),
        ("count = 8", "count = 8\nCount = 4", "given twice"),
        ("dwell_s", "sequence = [1; 2; 3]\ndwell_s", "with commas"),
        ("[aerials]", "My roof array\n[aerials]", "title or comment with #"),
        ('"clocked"', "clocked", "quotes"),
        (ARRAY, "PK\3\4", "plain text"),
        ("3.0", "9000", "too large"),
        ("count = 8", "count = 1000000000", "3 to 64"),
        ("count = 8", "count = 2", "3 to 64"),
        ("count = 8", "count = 8.5", "count"),
        ("count = 8", "", "count is missing"),
        ("dwell_s", "sequence = [1, 2, 9]\ndwell_s", "aerial 9 of 8"),
        ("dwell_s", "sequence = [1, 5, 1, 5]\ndwell_s", "at least 3 aerials"),
        ("dwell_s", "rotation_hz = 100\ndwell_s", "exactly one"),
        ("30e-6", "1e-6", "shorter than a sample"),
        ("30e-6", "0.01", "--window"),
        ("30e-6", "inf", "finite"),
        ('"clocked"', '"clock"', "blank, clocked, free, reference"),
        ('"clocked"', '"blank"', "needs a 0"),
        ('"clocked"', '"reference"', "second channel"),
        ('sync = "clocked"', "", "'sync' is missing"),
        ("count = 8\ndiameter_m = 3.0", "positions_m = [[0, 0], [1, 1], [2, 2]]", "one line"),
        ("count = 8\ndiameter_m = 3.0", "positions_m = [[0, 0], [1, 1], [1, 1]]", "same place"),
        ("count = 8\ndiameter_m = 3.0", "positions_m = [[0, 0], [1, nan], [1, 0]]", "positions_m is nan"),
        (ARRAY, "", "'aerials' is missing"),
        (ARRAY, ARRAY[:-5], "not valid TOML"),
    ],
)
def test_bad_array_files(refused, recording, old, new, cause):
    path = recording.with_name("array.toml")
    path.write_text(ARRAY.replace(old, new))
    refused(cause, "log", recording, "--array", path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_saved_on_other_systems(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_text("# 30 µs\n" + ARRAY, encoding, newline=newline)
    assert load_array(tmp_path / "a.toml") == load_array("earp-vhf")
    (tmp_path / "s.csv").write_text("Café\n" + SURVEY.replace("90", "90°"), encoding, newline=newline)
    assert load_survey(tmp_path / "s.csv") == LEGS


@pytest.mark.parametrize(
    "text",
    [
        ARRAY.upper(),
        ARRAY.title(),
        ARRAY.replace("3.0", '"3,0 m"').replace("30e-6", '"30 µs"'),
        ARRAY.replace("3.0", '"300CM"').replace("30e-6", '"0,03 ms"'),
        ARRAY.replace("_m = 3.0", "_mm = 3000").replace("_s = 30e-6", '_us = "30 us"'),
        ARRAY.replace("count", "clockwise = TRUE\ncount"),
        ARRAY.replace('"clocked"', "“clocked”").replace(" = ", "\xa0=\xa0").replace("-", "−"),
        f"```toml\n{ARRAY}```\n",
    ],
)
def test_an_array_file_as_typed_or_pasted(tmp_path, text):
    assert load_array(written(tmp_path / "a.toml", text.encode())) == load_array("earp-vhf")


@pytest.mark.parametrize(
    "text",
    [
        SURVEY.upper(),
        "sep=;\nWalk round the mast;;\n\n" + SURVEY.replace(",", ";").replace(".", ",") + ";;\n",
        SURVEY.replace(",", "\t"),
        'Bearing (°),Start (s),Stop [s],Note\n"10,5",0,"1,125",gate\n90,"1,125",3,"barn, north"\n',
        "start_s,stop_s,bearing_deg\ns,s,-\n0 s,1.125 s,10.5 deg\n1.125s,3s,９０\n",
    ],
)
def test_a_survey_as_spreadsheets_save_it(tmp_path, text):
    assert load_survey(written(tmp_path / "s.csv", text.encode())) == LEGS


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ('start_s,stop_s,bearing_deg\n0,"1,200",10', "decimals or thousands"),
        ("start_s;stop_s;bearing_deg\n0,5;1.200;10", "decimals or thousands"),
        ("start_s,stop_s,bearing_deg\n0,5,1,5,10", "use a point"),
        ("start_s,stop_s,bearing_deg\nms,ms,deg\n0,500,10", "line 2: start_s is 'm"),
        ("start_s,stop_s,bearing_deg\n0,2 ms,10", "line 2: stop_s"),
        ("start_s,stop_s,bearing_deg,Bearing deg\n0,1,10,20", "two columns"),
        ("start_s,end_s,bearing_deg\n0,1,10", "add stop_s"),
    ],
)
def test_a_survey_that_could_be_misread_is_refused(tmp_path, rows, cause):
    with pytest.raises(cdf.InputError, match=cause):
        load_survey(written(tmp_path / "s.csv", rows.encode()))


@settings(max_examples=200)
@given(st.booleans(), st.integers(0, 70), st.binary(max_size=4) | st.text('",;.=[\n\r°s1', max_size=6).map(str.encode))
def test_a_damaged_array_file_or_survey_is_read_or_refused(tmp_path_factory, is_array, place, damage):
    whole = (ARRAY if is_array else SURVEY).encode()
    path = written(tmp_path_factory.getbasetemp() / "damaged.txt", whole[:place] + damage + whole[place:])
    with suppress(cdf.InputError):
        assert load_array(path).used_aerials if is_array else load_survey(path)[0].stop_s > 0


def test_presets_are_the_papers_sets():
    vhf, hf = load_array("earp-vhf"), load_array("earp-hf")
    assert vhf.positions_m[[0, 2]] == pytest.approx(np.array([[0, 1.5], [1.5, 0]]))
    assert (len(vhf.sequence), vhf.dwell_s(1e6)) == (8, 30e-6)
    assert (hf.positions_m[0, 1], 12 * hf.dwell_s(48e3)) == pytest.approx((22.5, 0.01))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--frequency", "122M"], "outside the capture"),
        (["--frequency", "fast"], "not a frequency"),
        (["--bandwidth", "1M"], "outside the capture"),
        (["--window", "nan"], "--window"),
        (["--window", "-1"], "--window"),
        (["--method", "guess"], "no method"),
        (["--format", "xml"], "--format"),
        (["--array", "earp-uhf"], "earp-vhf"),
        (["--array", "nowhere.toml"], "no such file"),
        (["--audio-input"], "IQ, not audio"),
        (["--publish", "http://x"], "not a ZeroMQ address"),
        (["--output", "/no/such/folder/x.csv"], "cannot write"),
    ],
)
def test_bad_options(refused, recording, words, cause):
    refused(cause, "log", recording, *words)


@pytest.mark.parametrize(("keep", "cause"), [(100_001, "truncated"), (100_000, "truncated"), (0, "empty")])
def test_truncated_samples(refused, recording, keep, cause):
    data = recording.with_suffix(".sigmf-data")
    data.write_bytes(data.read_bytes()[:keep])
    refused(cause, "log", recording)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda meta: meta["global"].pop("core:sample_rate"), "core:sample_rate"),
        (lambda meta: meta["global"].update({"core:sample_rate": -1}), "core:sample_rate"),
        (lambda meta: meta["global"].update({"core:sample_rate": float("nan")}), "core:sample_rate"),
        (lambda meta: meta["global"].update({"core:datatype": "cu7"}), "cu7"),
        (lambda meta: meta["global"].update({"core:num_channels": 5}), "5 channels"),
        (lambda meta: meta["global"].pop("cdf:array"), "--array"),
        (lambda meta: meta["captures"][0].update({"core:datetime": "noon"}), "core:datetime"),
        (lambda meta: meta.clear(), "global"),
    ],
)
def test_bad_metadata(refused, recording, change, cause):
    edit(recording, change)
    refused(cause, "log", recording)


def test_missing_and_mangled_files(refused, recording):
    refused("does not exist", "log", "no\nwhere")
    refused("not a file", "log", recording.parent)
    recording.with_suffix(".sigmf-data").unlink()
    refused("take.sigmf-data: no such file", "log", recording)
    recording.write_text(recording.read_text()[:200])
    refused("not valid JSON", "log", recording)


def test_a_bad_scene(refused, tmp_path):
    path = tmp_path / "scene.toml"
    path.write_text(
        'array = "earp-vhf"\n[receiver]\nsample_rate_hz = 256e3\ncentre_hz = 1e8\n[[emitter]]\nbering_deg = 1'
    )
    refused("did you mean 'bearing_deg'", "simulate", path)
    path.write_text(ARRAY)
    refused("--array", "log", path)


def test_the_real_command_exits_2_with_no_traceback():
    done = run_cdf("log", "nothing.sigmf-meta", "--array", "earp-vhf")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


@pytest.mark.parametrize(
    ("datatype", "dtype", "scale", "zero"),
    [("ci8", "i1", 1, -0.5), ("ci16_le", "<i2", 128, 0), ("cu16_be", ">u2", 128, 32768), ("cf64_be", ">f8", 1e-9, 0)],
)
def test_every_datatype_gives_the_same_bearings(recording, datatype, dtype, scale, zero):
    expected = [bearing.bearing_deg for bearing in cdf.find_bearings(recording)]
    data = recording.with_suffix(".sigmf-data")
    ((np.fromfile(data, np.uint8) - 127.5) * scale + zero).astype(dtype).tofile(data)
    edit(recording, lambda meta: meta["global"].update({"core:datatype": datatype}))
    found = list(cdf.find_bearings(data))
    assert len(found) == 5
    assert worst_deg(found, expected) < 0.01


def test_memory_stays_flat_on_a_file_ten_times_as_long(recording, method):
    data = recording.with_suffix(".sigmf-data")
    whole_cycles = data.read_bytes()[: 2 * 1536 * 83]

    def peak_bytes(copies):
        data.write_bytes(whole_cycles * copies)
        tracemalloc.start()
        try:
            assert sum(1 for _ in cdf.find_bearings(recording, method=method)) >= 4 * copies
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(2)  # imports and caches
    assert peak_bytes(30) < 1.2 * peak_bytes(3)


@pytest.mark.parametrize("text", ["121500000", "121.5M", "121.5MHz", "121.5e6", "121500 kHz", "0.1215G", "121.5mhz"])
def test_frequencies_as_typed(text):
    assert parse_frequency_hz(text) == 121_500_000


def test_a_bearing_never_rounds_to_360():
    assert [compass_deg(angle, 1) for angle in (359.96, -1e-20, 360, -90)] == [0, 0, 0, 270]


def test_samples_must_be_complex():
    with pytest.raises(cdf.InputError, match="complex"):
        list(cdf.find_bearings(cdf.Samples(np.zeros(9), sample_rate_hz=256e3, centre_hz=1e8), array="earp-vhf"))
