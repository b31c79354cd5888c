"""A log as a source, and names that could be either a file or one of cdf's own scenes."""

import msgspec
import pytest

import cdf
from cdf.cli import main
from cdf.model.records import Report
from cdf.sources import log_replay
from cdf.sources.opening import open_source
from made import bearing
from support import ROOT, write_scene


def replay(path, *records):
    if records:
        path.write_bytes(msgspec.json.Encoder().encode_lines(records))
    return log_replay.playable(open_source(str(path)))


def heard(events):
    return [[each.bearing_deg for each in event.bearings] for event in events if isinstance(event, Report)]


@pytest.mark.parametrize("ending", ["csv", "jsonl", "geojson", "txt"])
@pytest.mark.parametrize("release", ["1085720", "43e4ab7"])
def test_the_logs_of_both_releases_play(release, ending):
    *reports, _ = replay(ROOT / f"tests/released/{release}/log.{ending}").events()
    assert [(len(each.bearings), each.heading_deg) for each in reports] == [(1, 20), (1, 21), (1, 22)]


def test_long_silences_are_cut_and_a_long_record_lasts_its_time(tmp_path):
    times = ["02T09:00:00.0", "01T12:00:00.1", "01T12:00:00.2", "01T12:00:00.0"]
    records = [
        bearing(deg, time=f"2026-03-{time}Z", duration_s=length_s, frequency_hz=1e6 * deg)
        for deg, time, length_s in zip((40, 20, 30, 10), times, (0.1, 0.1, 0.02, 0.4), strict=True)
    ]
    source = replay(tmp_path / "log.jsonl", *records)
    assert heard(source.events()) == [[10], [10, 20], [10, 30], [10], *[[]] * 50, [40]]
    assert source.duration_s == pytest.approx(5.5)
    assert heard(source.events_from(0.25))[:3] == [[10, 30], [10], []]


def test_runs_with_no_dates_follow_one_another_up_to_a_limit(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(log_replay, "MOST_RECORDS", 2)
    source = replay(tmp_path / "log.jsonl", bearing(10, 100.0), bearing(20, 0.0), bearing(30, 0.1))
    assert list(filter(None, heard(source.events()))) == [[10], [20]]
    assert "only the first 2 records" in caplog.text


@pytest.mark.parametrize("command", ["log", "doctor", "record --output take", "stream"])
def test_commands_that_need_samples_refuse_a_log(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    name, *more = command.split()
    assert main([name, str(ROOT / "tests/released/43e4ab7/hunt.csv"), *more]) == 2
    assert "is a log of bearings" in capsys.readouterr().err and not list(tmp_path.iterdir())
    with pytest.raises(cdf.InputError, match="is a log of bearings"):
        cdf.find_bearings(ROOT / "tests/released/43e4ab7/hunt.csv")


def test_a_station_files_hunt_is_the_recording_beside_it(recording, monkeypatch, capsys):
    folder = recording.parent
    (folder / "station.toml").write_text('source = "hunt"')
    (folder / "elsewhere").mkdir()
    monkeypatch.chdir(folder / "elsewhere")

    def channel():
        assert main(["log", "--station", "../station.toml", "--duration", "0.2"]) == 0
        return capsys.readouterr().out.splitlines()[1].split()[2]

    assert channel() == "145.50000"
    for path in list(folder.glob("take.*")):
        path.rename(path.with_stem("hunt"))
    assert channel() == "121.50000"


def test_a_scene_file_called_hunt_is_the_one_simulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scene(tmp_path, 0.2).rename("hunt")
    assert main(["simulate", "hunt", "--output", "made", "--duration", "0.2"]) == 0
    assert next(cdf.find_bearings("made")).frequency_hz == 121.5e6
