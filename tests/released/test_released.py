"""What a released cdf wrote still opens whole, and what it offered is still there."""

import csv
import inspect
import json
import re
import shutil
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

import cdf
from cdf.array.geometry import load_array
from cdf.cli import _options, _parsers, main
from cdf.model.records import Report
from cdf.model.stream import Block, End
from cdf.net import frames
from cdf.net.sockets import Publisher, Subscriber
from support import bearings, free_port, wait_for

RELEASE = Path(__file__).with_name("1085720")
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
RUNS = list(map(json.loads, (RELEASE / "runs.jsonl").read_text().splitlines()))
# A better estimator may move these a little. The calibrations turn the bearings by 2° and more.
LEEWAY = {"bearing_deg": 0.1, "relative_deg": 0.1, "sigma_deg": 0.1}
MEASURED = ("snr_db", "elevation_deg")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "stored"))


def assert_same(records, released):
    assert len(records) == len(released) > 0
    for new, old in zip(records, released, strict=True):
        assert list(new)[: len(old)] == list(old)
        for name in old.keys() - MEASURED:
            assert new[name] == (pytest.approx(old[name], abs=LEEWAY[name]) if name in LEEWAY else old[name]), name


def holds(new, old):
    """Whether a JSON document has all that an older one had."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old)


@pytest.mark.parametrize("run", RUNS, ids=lambda run: " ".join(run["words"]))
def test_recordings_calibrations_and_stations_give_the_same_records(stored, run, capsys):
    assert main(["log", *run["words"], "--format", "jsonl"]) == 0
    assert_same(list(map(json.loads, capsys.readouterr().out.splitlines())), run["records"])


def test_logs_of_every_format_are_continued_and_lose_nothing(stored):
    assert main(["log", "--station", "station.toml"]) == 0
    for name in ("log.csv", "log.jsonl", "log.txt"):
        old, new = (RELEASE / name).read_bytes(), Path(name).read_bytes()
        assert new.startswith(old) and new.count(b"\n") == old.count(b"\n") + 3
    rows = list(csv.DictReader(Path("log.csv").read_text().splitlines(), restkey="surplus"))
    assert [(row["channel"], "surplus" in row) for row in rows] == [("Calling", False)] * 6
    old, new = (json.loads(path.read_text())["features"] for path in (RELEASE / "log.geojson", Path("log.geojson")))
    assert new[:3] == old
    assert_same(*([feature["properties"] for feature in features] for features in (new[3:], old)))


def test_a_station_file_sets_what_its_flags_would(stored):
    flags = """rtlsdr --array pico-rtlsdr --position gpsd --gain 30 --ppm 1.5 --bias-tee --key club.subscriber.key
        --method multi-delay --differences 4 --law sine --squelch 6 --known-bearing 12 --known-frequency 145.6M
        --output bearings.log --format csv --publish 19471 --publish-key club.publisher.key --kraken 127.0.0.1:8081
        --cot 127.0.0.1:4242 --agrelo /dev/ttyUSB0,4800"""
    typed, filed = (vars(_options(["log", *words.split()])) for words in (flags, "--station receiver-station.toml"))
    assert {name for name in typed if typed[name] != filed.get(name)} == {"station", "keep_track"}


def test_frames_are_read_and_sent_as_they_were():
    messages = msgspec.msgpack.decode((RELEASE / "frames.msgpack").read_bytes())
    events = list(map(frames.decode, messages))
    assert list(map(type, events)) == [Block, Report, Report, Report, End]
    for old, new in zip(messages, map(frames.encode, events), strict=True):
        assert (new[0], new[2:]) == (old[0], old[2:])
        assert holds(json.loads(new[1]), json.loads(old[1]))
    found = bearings(events[:1], method="double-delay")
    assert [bearing.heading_deg for bearing in found] == [20]
    assert found[0].bearing_deg == pytest.approx(73 + 20, abs=10)  # with no calibration


def test_a_pair_of_keys_still_connects():
    sent = Report(offset_s=0, duration_s=0.1, lock="locked")
    with (
        closing(Publisher(str(free_port()), key_path=RELEASE / "club.publisher.key")) as publisher,
        closing(Subscriber(publisher.address, RELEASE / "club.subscriber.key")) as subscriber,
    ):
        wait_for(lambda: subscriber.receive() and publisher.has_subscriber(0))
        publisher.send(sent)
        assert subscriber.receive(30_000) == sent


def test_a_design_has_the_same_figures(capsys):
    assert main(["design", "--array", "earp-vhf", "--frequency", "121.5M", "--format", "json"]) == 0
    assert holds(json.loads(capsys.readouterr().out), json.loads((RELEASE / "design.json").read_text()))


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_flag_is_still_taken(command):
    parser = _parsers()[1][command]
    listing = " ".join(parser.format_help().split())
    for flag, takes in INTERFACE["flags"][command].items():  # its choices, or whether it takes a value
        assert re.search(rf"{flag}(?![\w-])", listing)
        if takes:
            with pytest.raises(cdf.InputError, match="expected one argument"):
                parser.parse_args([flag])
        if isinstance(takes, list):
            assert set(takes) <= set(re.search(rf"{flag} {{(.*?)}}", listing)[1].split(","))


def test_every_name_keyword_and_field_is_still_there():
    assert set(INTERFACE["names"]) <= set(cdf.__all__)
    assert list(cdf.Bearing.__struct_fields__)[: len(INTERFACE["fields"])] == INTERFACE["fields"]
    assert list(inspect.signature(cdf.Samples).parameters)[:4] == INTERFACE["Samples"]
    keywords = inspect.signature(cdf.find_bearings).parameters
    assert {name: repr(keywords[name].default) for name in INTERFACE["find_bearings"]} == INTERFACE["find_bearings"]


@pytest.mark.parametrize("name", INTERFACE["presets"])
def test_a_preset_keeps_its_meaning(name):
    assert json.loads(msgspec.json.encode(load_array(name))) == INTERFACE["presets"][name]
