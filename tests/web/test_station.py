"""Orders to a running station, and its logs."""

import base64
import csv
import json
from datetime import datetime

import numpy as np
import pytest

import cdf
from cdf.base.errors import InputError
from cdf.engine.backend.messages import Open
from cdf.model.settings import Settings, SourceOptions
from cdf.model.stream import Source
from cdf.sources.opening import open_source
from cdf.web import orders
from cdf.web.station import Station
from phones import Served, write_scene
from stand_ins import CHANNEL_HZ, STAR, TRUE_DEG, plug_in_dongle
from support import free_port, run_cdf, wait_for
from support import write_scene as write_short_scene


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("station")
    with Served(folder, write_scene(folder), "--output", "log.jsonl", "--phone-clock") as it:
        yield it


def texts(state):
    return {control["name"]: control["text"] for control in state["controls"]}


def points(stream, nose_deg):
    return stream.until(lambda state: state["trust"] == "good" and abs(state["nose_deg"] - nose_deg) < 3)


def test_it_logs_what_cdf_log_does_from_the_same_station_file(tmp_path):
    write_short_scene(tmp_path)
    (tmp_path / "station.toml").write_text('source = "scene.toml"\n[outputs]\nfiles = "log.csv"')
    assert run_cdf("web", "--station", "station.toml", "--address", free_port(), "--once", cwd=tmp_path).returncode == 0
    logged = run_cdf("log", "scene.toml", "--format", "csv", cwd=tmp_path).stdout
    assert (tmp_path / "log.csv").read_text() == logged and len(logged.splitlines()) == 6


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("frequencies_hz", "fox", "'fox'"),
        ("frequencies_hz", "433M", "outside"),
        ("band", "145M", "is not a band"),
        ("squelch_db", "500", "from -40 to 100 dB"),
        ("squelch_db", "nan", "nan"),
        ("gain_db", "20", "no gain"),
    ],
)
def test_a_refused_change_says_why_and_changes_nothing(served, name, text, cause):
    with served.stream() as stream:
        before = texts(points(stream, 60))
    status, refusal = served.order("set", name=name, text=text)
    assert status == 409 and cause in refusal
    with served.stream() as stream:
        assert texts(points(stream, 60)) == before


def test_every_page_sees_a_change_while_one_takes_nothing(served):
    with served.stream() as one, served.stream() as other, served.stream("band&sound"):
        points(one, 60)
        assert served.order("set", name="squelch_db", text="90 dB") == (204, "")
        for stream in (one, other):
            assert texts(stream.until(lambda state: state["trust"] == "held"))["squelch_db"] == "90 dB"
        assert served.order("set", name="squelch_db", text="auto") == (204, "")
        assert texts(points(other, 60))["squelch_db"] == "auto"


def test_what_a_page_can_read_in_a_field_it_can_send_back(served):
    with served.stream() as stream:
        before = texts(points(stream, 60))
    assert {served.order("set", name=name, text=before[name]) for name in before.keys() - {"gain_db"}} == {(204, "")}
    with served.stream() as stream:
        assert texts(points(stream, 60)) == before


def test_the_sound_goes_only_to_a_page_that_asks(served):
    with served.stream("sound") as listener, served.stream() as other:
        at_s = listener.until(lambda _: len(listener.events.get("sound", ())) > 3)["at_s"]
        other.until(lambda state: state["at_s"] > at_s)
    assert "sound" not in other.events
    piece = listener.events["sound"][-1]
    assert piece["rate_hz"] == 8000 and np.frombuffer(base64.b64decode(piece["samples"]), "<i2").std() > 300


def test_a_phone_sets_the_time_of_the_log_and_of_a_recording_that_replays(served):
    def is_told():
        at_s = stream.until(lambda state, last_s=stream.state["at_s"]: state["at_s"] > last_s)["at_s"]
        served.order("time", at_s=at_s, unix_s=datetime(2040, 6, 15).timestamp())
        return '"2040-06' in (served.folder / "log.jsonl").read_text()

    with served.stream() as stream:
        points(stream, 60)
        wait_for(is_told)
        assert served.order("record", on=True) == (204, "")
        meta = served.folder / stream.until(lambda state: state["recording"])["recording"]
        wait_for(lambda: meta.exists() and meta.with_suffix(".sigmf-data").stat().st_size > 400_000)
        assert served.order("record", on=False) == (204, "")
        stream.until(lambda state: not state["recording"])
    assert meta.name.startswith("cdf-204006") and json.loads(meta.read_text())["captures"]
    found = [each for each in cdf.find_bearings(meta) if each.usable]
    assert found[0].time.startswith("2040-06") and found[0].bearing_deg == pytest.approx(60, abs=2)


def test_a_dongle_is_retuned_and_its_gain_set_while_the_log_goes_on(tmp_path, monkeypatch):
    plug_in_dongle(tmp_path, monkeypatch).set(**STAR)
    words = "rtlsdr", "--array", "pico-star", "--sample-rate", "1.024M", "--frequency", "430M", "--output", "log.csv"
    with Served(tmp_path, *words) as served, served.stream() as stream:
        stream.until(lambda state: state["source"] == "● Live")
        assert served.order("set", name="gain_db", text="20") == (204, "")
        assert served.order("set", name="frequencies_hz", text=f"{CHANNEL_HZ / 1e6}M") == (204, "")
        assert texts(points(stream, TRUE_DEG))["gain_db"] == "20 dB"
        status, refusal = served.order("set", name="frequencies_hz", text="3G")
        assert status == 409 and "MHz" in refusal
        with served.stream() as afterwards:
            assert texts(points(afterwards, TRUE_DEG))["frequencies_hz"] == "433.92 MHz"
        assert served.stop() == 0
    with (tmp_path / "log.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["frequency_hz"]) == CHANNEL_HZ


def test_a_tuning_that_the_receiver_refuses_only_when_it_starts_is_undone(tmp_path, monkeypatch):
    class Deaf(Source):
        name, live = "rtlsdr", True

        def events(self):
            raise InputError("the tuner does not reach so far")
            yield

    monkeypatch.setattr("cdf.web.station.open_source", lambda *_: Deaf())
    station = Station(Open("rtlsdr", SourceOptions(), Settings()), open_source(str(write_scene(tmp_path))), tmp_path)
    heard, done = [], station.ask(orders.Set("frequencies_hz", "900M"))
    station.tell = lambda news: heard.extend(getattr(news, "bearings", ()))
    station.run(0.5, False, print)
    station.close()
    assert "does not reach" in str(done.exception(0))
    assert (station.status.channels_hz, heard[-1].bearing_deg) == ((145.5e6,), pytest.approx(60, abs=2))
