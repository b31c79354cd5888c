"""What a released cdf wrote or took still opens whole, and is still written in the same way."""

import csv
import json
import shutil
from contextlib import closing
from pathlib import Path

import msgspec
import pytest
import soundfile

import cdf
from cdf.cli import _options, main
from cdf.model.records import Report
from cdf.model.stream import Block, End
from cdf.net import frames
from cdf.net.sockets import Publisher, Subscriber
from cdf.outputs import agrelo, cot, kraken
from released import FIRST, RELEASES, SECOND, assert_same, each_release, holds, lines_of, words_and_numbers
from support import bearings, free_port, unavailable, wait_for

RUNS = [
    pytest.param(release, run, id=" ".join([release.name, *run["words"]]))
    for release in RELEASES
    for run in lines_of((release / "runs.jsonl").read_text())
]


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "stored"))


def document(path):
    return json.loads(Path(path).read_text())


def messages_of(release):
    return msgspec.msgpack.decode((release / "frames.msgpack").read_bytes())


@pytest.mark.parametrize(("release", "run"), RUNS)
def test_recordings_calibrations_and_stations_give_the_same_records(stored, run, capsys):
    assert main(["log", *run["words"], "--format", "jsonl"]) == 0
    assert_same(lines_of(capsys.readouterr().out), run["records"])


@pytest.mark.parametrize(
    ("release", "station", "log", "count"),
    [(FIRST, "station", "log", 3), (SECOND, "station", "log", 3), (SECOND, "band-station", "band", 2)],
)
def test_logs_of_every_format_are_continued_and_lose_nothing(stored, release, station, log, count):
    assert main(["log", "--station", f"{station}.toml"]) == 0
    for name in (f"{log}.csv", f"{log}.jsonl", f"{log}.txt"):
        old, new = (release / name).read_bytes(), Path(name).read_bytes()
        assert new.startswith(old) and new.count(b"\n") == old.count(b"\n") + count
    rows = list(csv.DictReader(Path(f"{log}.csv").read_text().splitlines(), restkey="surplus"))
    names = [(row["station"], row["channel"], "surplus" in row) for row in rows]
    assert names == [("Hill top", "Calling" if log == "log" else "", False)] * 2 * count
    old, new = (document(folder / f"{log}.geojson")["features"] for folder in (release, Path()))
    assert new[:count] == old
    assert_same(*([feature["properties"] for feature in features] for features in (new[count:], old)))


BAND_FLAGS = """--band 144-146M --band 430-440M --lockout 433.92M --channels channels.csv --most-signals 20
    --step-time 0.5 --hold"""


@pytest.mark.parametrize(
    ("release", "more"), [(FIRST, "--array pico-rtlsdr"), (SECOND, f"--array pico-star {BAND_FLAGS}")], ids=["1", "2"]
)
def test_a_station_file_sets_what_its_flags_would(stored, more):
    flags = f"""rtlsdr {more} --position gpsd --gain 30 --ppm 1.5 --bias-tee --key club.subscriber.key
        --method multi-delay --differences 4 --law sine --squelch 6 --known-bearing 12 --known-frequency 145.6M
        --output bearings.log --format csv --publish 19471 --publish-key club.publisher.key --kraken 127.0.0.1:8081
        --cot 127.0.0.1:4242 --agrelo /dev/ttyUSB0,4800"""
    typed, filed = (vars(_options(["log", *words.split()])) for words in (flags, "--station receiver-station.toml"))
    assert {name for name in typed if typed[name] != filed.get(name)} == {"station", "keep_track"}


@pytest.mark.parametrize(("release", "reports", "method"), [(FIRST, 3, "double-delay"), (SECOND, 1, "ml")])
def test_frames_are_read_and_sent_as_they_were(release, reports, method):
    messages = messages_of(release)
    events = list(map(frames.decode, messages))
    assert list(map(type, events)) == [Block, *[Report] * reports, End]
    for old, new in zip(messages, map(frames.encode, events), strict=True):
        assert (new[0], new[2:]) == (old[0], old[2:])
        assert holds(json.loads(new[1]), json.loads(old[1]))
    found = bearings(events[:1], method=method)
    assert [bearing.heading_deg for bearing in found] == [20]
    assert found[0].bearing_deg == pytest.approx(73 + 20, abs=10)  # with no calibration


@each_release()
def test_a_pair_of_keys_still_connects(release):
    sent = Report(offset_s=0, duration_s=0.1, lock="locked")
    with (
        closing(Publisher(str(free_port()), key_path=release / "club.publisher.key")) as publisher,
        closing(Subscriber(publisher.address, release / "club.subscriber.key")) as subscriber,
    ):
        wait_for(lambda: subscriber.receive() and publisher.has_subscriber(0))
        publisher.send(sent)
        assert subscriber.receive(30_000) == sent


@pytest.mark.parametrize(
    ("release", "words"), [(FIRST, "--array earp-vhf --frequency 121.5M"), (SECOND, "--band 144-146M")]
)
def test_a_design_has_the_same_figures(release, words, capsys):
    assert main(["design", *words.split(), "--format", "json"]) == 0
    assert holds(json.loads(capsys.readouterr().out), document(release / "design.json"))


@each_release(SECOND)
def test_a_fix_is_written_in_every_format_as_it_was_and_replaces_the_old_one(stored, release):
    names = [f"fix.{ending}" for ending in ("txt", "jsonl", "geojson", "kml", "gpx")]
    assert main(["locate", "hunt.csv", *(f"--output={name}" for name in names)]) == 0
    for name in ("fix.jsonl", "fix.geojson"):
        assert holds(document(name), document(release / name))
    for name in ("fix.kml", "fix.gpx"):
        assert holds(*(words_and_numbers((folder / name).read_text()) for folder in (Path(), release)))
    (fix,) = cdf.find_fixes("hunt.csv")
    assert holds(json.loads(msgspec.json.encode(fix)), document(release / "fix.jsonl")) and fix.region


@each_release()
@pytest.mark.parametrize("ending", ["csv", "jsonl", "geojson", "txt"])
def test_a_log_of_any_format_is_read_for_a_fix(release, ending):
    (fix,) = cdf.find_fixes(release / f"log.{ending}")
    assert (fix.frequency_hz, fix.bearings, fix.flags) == (145.5e6, 3, ("uncrossed",))


@each_release(SECOND)
@pytest.mark.parametrize(("command", "name"), [("simulate town.toml", "town"), ("record broken", "broken")])
def test_a_recording_is_written_with_the_same_keys(stored, command, name):
    assert main([*command.split(), "--output", "again"]) == 0
    new, old = document("again.sigmf-meta"), document(f"{name}.sigmf-meta")
    assert holds(new, old)
    assert Path("again.sigmf-data").stat().st_size == Path(f"{name}.sigmf-data").stat().st_size


@each_release(SECOND)
@pytest.mark.parametrize("known", ["--bearing=73", "--survey=survey.csv"])
def test_a_calibration_is_made_as_it_was_and_an_old_one_takes_another_band(stored, release, known):
    assert main(["calibrate", "scene.toml", known, "--output", "survey.json", "--add-band"]) == 0
    new, old, cables = document("survey.json"), document(release / "survey.json"), document("cables.json")
    assert holds(new, {key: old[key] for key in ("format", "version", "array")})
    assert holds(new["other_bands"], [{key: old[key] for key in ("frequency_hz", "gains")}])
    assert new["gains"] == [pytest.approx(gain, abs=0.02) for gain in cables["gains"]]  # about a degree


@each_release(SECOND)
def test_sound_is_written_in_the_same_format(stored):
    assert main(["log", "drive", "--listen", "again.wav", "--duration", "0.1"]) == 0
    new, old = soundfile.info("again.wav"), soundfile.info("sound.wav")
    assert (new.samplerate, new.channels, new.subtype) == (old.samplerate, old.channels, old.subtype)
    assert new.duration == pytest.approx(old.duration, abs=0.01)  # the filters' delay is cut off


@each_release(SECOND)
def test_other_programs_are_sent_the_same_for_the_same_report(release):
    report = frames.decode(messages_of(release)[1])
    bearing, unix_ms = report.bearings[0], 1772366400100
    served = kraken.Served(bearing, report, unix_ms)
    assert document(release / "feeds.json") == {
        "doa.xml": kraken.doa_xml("Hill top", 145.5e6, served, True).decode(),
        "DOA_value.html": kraken.doa_value("Hill top", served, True),
        "cot": cot.event(bearing, "Hill top", "cdf-1", unix_ms / 1000).decode(),
        "agrelo": agrelo.sentence(bearing).decode(),
    }


@each_release(SECOND)
def test_the_console_recalls_what_it_kept(stored):
    try:
        from PySide6.QtCore import QSettings
    except ImportError as error:
        unavailable(f"needs Qt: {error}")
    from cdf_gui.state.memory import recall

    store = QSettings("console.ini", QSettings.Format.IniFormat)
    assert holds(json.loads(msgspec.json.encode(recall(store))), json.loads(store.value("memory")))
