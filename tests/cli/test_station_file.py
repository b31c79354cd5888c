"""The station file, the flags that override it, and the systemd unit that runs it."""

import configparser
import csv
import json
import shlex
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdf.base.errors import InputError
from cdf.cli import _options
from cdf.model.settings import from_given
from support import ROOT, run_cdf

STATION = """
name = "Hill top"
source = "take"
array = "Earp-VHF"
position = [-33.9, 151.2]
heading_deg = 20

[signal]
window_s = 0.25
method = "double-delay"
squelch_db = 3

[[channel]]
frequency_hz = "121.5M"
name = "=Distress"

[outputs]
files = ["logs.csv"]
"""


@pytest.fixture
def station(recording):
    path = recording.with_name("station.toml")
    path.write_text(STATION)
    return path


def parsed(*words):
    return _options(list(map(str, words)))


def test_a_station_needs_no_flags_and_its_paths_count_from_its_own_folder(station):
    assert run_cdf("log", "--station", station, cwd="/").returncode == 0
    rows = list(csv.DictReader(station.with_name("logs.csv").read_text().splitlines()))
    assert [float(row["bearing_deg"]) for row in rows] == pytest.approx([120] * 2, abs=0.5)
    expected = {"station": "Hill top", "channel": "'=Distress", "method": "double-delay", "latitude_deg": "-33.9"}
    assert expected.items() <= rows[0].items()


def test_as_notepad_saves_it_and_with_units(tmp_path):
    text = 'name = "Höhe"\nsource = "demo"\nheading_deg = "37°"\n[signal]\nwindow_s = "200 ms"\n'
    (path := tmp_path / "station.toml").write_text(text + "[[channel]]\nfrequency_hz = 145.5", "cp1252", newline="\r\n")
    read = parsed("log", "--station", path)
    assert (read.station_name, read.heading_deg, read.window_s, read.frequencies_hz) == ("Höhe", 37, 0.2, (145.5e6,))


def test_flags_override_it_even_with_their_defaults(station):
    words = ["--window", 0.1, "--method", "ml", "--heading", 0, "--output", "-", "--format", "jsonl", "--name", "Van"]
    found = list(map(json.loads, run_cdf("log", "--station", station, *words).stdout.splitlines()))
    assert [(row["method"], row["station"], round(row["bearing_deg"])) for row in found] == [("ml", "Van", 100)] * 5
    assert not station.with_name("logs.csv").exists()
    chosen = parsed("log", "demo", "--station", station, "--squelch", "auto", "--frequency", "121.6M")
    assert (chosen.source, chosen.squelch_db, chosen.frequencies_hz) == ("demo", None, (121.6e6,))


def test_a_recording_keeps_its_own_track_unless_a_flag_says_otherwise(station):
    drive = station.with_name("drive")
    assert (
        run_cdf("record", station.with_name("take"), "--position", "1,2", "--heading", 200, "-o", drive).returncode == 0
    )
    words = ["log", drive, "--station", station, "--output", "-", "--format", "jsonl"]
    own, told = (json.loads(run_cdf(*words, *more).stdout.splitlines()[0]) for more in ([], ["--heading", 5]))
    assert (own["latitude_deg"], own["heading_deg"], told["heading_deg"]) == (1, 200, 5)


EXAMPLE = ROOT / "docs/station/station.toml"


@pytest.mark.parametrize("command", [["log"], ["gui"], ["doctor"], ["stream"], ["record", "--output", "take"]])
def test_every_command_takes_the_example_station(command):
    chosen = parsed(*command, "--station", EXAMPLE)
    tuning, _ = from_given(vars(chosen))
    assert (chosen.source, tuning.gain_db, tuning.array.switch.sync) == ("rtlsdr", 30, "blank")
    assert "bearings" in str(chosen.files) if command == ["log"] else "bearings" not in str(vars(chosen))


def test_a_recording_played_through_a_station_leaves_its_receiver_and_gps_out(tmp_path):
    path = tmp_path / "van.toml"
    path.write_text('source = "rtlsdr"\nposition = "gpsd"\n[receiver]\ngain_db = 30\nbias_tee = true\n')
    replay, other = (parsed("log", source, "--station", path) for source in ("hunt.sigmf-meta", "rtlsdr:1"))
    assert (replay.gain_db, replay.position, other.gain_db, other.position) == (None, None, 30, "gpsd")
    assert parsed("log", "--station", path, "--no-bias-tee").bias_tee is False


def test_the_unit_runs_a_command_that_cdf_takes_and_restarts_it():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "docs/station/cdf.service")
    *words, path = shlex.split(unit["Service"]["ExecStart"])[1:]
    assert path.endswith(EXAMPLE.name)
    assert parsed(*words, EXAMPLE).files[0].parent.name == unit["Service"]["StateDirectory"]
    assert unit["Service"]["Restart"] == "always"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sorce = 'demo'", "did you mean 'source'"),
        ("[signal]\nwindow = 1", "did you mean 'window_s'"),
        ("[[channel]]\nfrequency_hz = 'fast'", "station.toml: 'fast' is not a frequency"),
        ('name = "a\\nb"', "all of them visible"),
        ("position = 54.6,-3.1", "brackets"),
        ("heading_deg = 090", "leave out the 0"),
        ("[channel]\nfrequency_hz = 1e8", "double brackets"),
        (r'array = "C:\Users\me.toml"', "single quotes"),
        (r'array = "arrays\big.toml"', "single quotes"),
        ("version = 2", "update cdf"),
        ("[aerials]\ncount = 8", "give it to --array"),
        ("name = 'x'", "give a SOURCE"),
    ],
)
def test_slips(tmp_path, text, cause):
    (path := tmp_path / "station.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        parsed("log", "--station", path)


def test_a_station_file_given_as_the_source(station):
    assert "give it to --station" in run_cdf("log", station).stderr


KEYS = [
    *(("", key) for key in ("name", "source", "array", "calibration", "position", "heading_deg", "version")),
    *(("receiver", key) for key in ("sample_rate_hz", "gain_db", "key", "ppm")),
    *(("signal", key) for key in ("bandwidth_hz", "window_s", "method", "emitters", "squelch_db")),
    *(("outputs", key) for key in ("files", "publish", "kraken", "publish_key", "daily")),
]
VALUES = [
    '""',
    '"auto"',
    '"~nobody-here/x"',
    '"a\\u0000b"',
    '"1e99M"',
    "0",
    "-1",
    "1e308",
    "nan",
    "true",
    "[]",
    "[1, 2]",
    "{}",
]


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), max_size=3))
def test_any_station_file_is_taken_or_refused_in_words(tmp_path_factory, entries):
    text = "".join(f"{table}{'.' * bool(table)}{key} = {value}\n" for (table, key), value in entries.items())
    assert tomllib.loads(text) is not None
    (path := tmp_path_factory.getbasetemp() / "any.toml").write_text(text)
    try:
        chosen = parsed("log", "--station", path, "demo")
        from_given(vars(chosen))
    except InputError as error:
        assert "\n" not in str(error)
