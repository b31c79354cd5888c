"""Changing the gain of a receiver while it runs, from the air to the bearings and the recording."""

import json
from pathlib import Path

import numpy as np
import pytest

import cdf
from cdf.engine.engine import Engine
from cdf.files.recorder import Recorder
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block
from cdf.outputs.relays import SampleRelay
from stand_ins import CHANNEL_HZ, TRUE_DEG, listening, plug_in_dongle, plug_in_hackrf, plug_in_soapy, receiver, rtl_tcp
from stand_ins.served import RATE_HZ, Served
from support import ALL, errors_deg, free_port, run_cdf, scene, unavailable, usable

FREE = scene(aerials={"diameter_m": 0.8}, plan={"sync": "free"}).array
MANUAL_GAIN = 3  # rtl_tcp's command


def hunt(server, duration_s, gain_db="track", array="pico-rtlsdr", take=None, each=None, **settings):
    """The reports. No bearing may be confident and wrong, and the lock must hold."""
    source, reports = receiver(server.name, array, sample_rate_hz=RATE_HZ, gain_db=gain_db), []
    with server, Engine(source, Settings(**settings)) as engine:
        if take:
            engine.add([("recording", SampleRelay(Recorder(take, array=None, frequencies_hz=()), bool))])
        for event in engine.run():
            if isinstance(event, Block):
                server.heard(event.stop)
            elif isinstance(event, Report):
                reports.append(event)
                if each:
                    each(source.gain, len(reports))
                if event.offset_s > duration_s:
                    break
    found = usable(bearings_of(reports))
    assert all(abs(errors_deg(found, TRUE_DEG)) < [max(3, 4 * bearing.sigma_deg) for bearing in found])
    assert {report.lock for report in reports[3:] if report.bearings} == {"locked"}
    assert reports[-1].lost_samples == 0
    return reports


def bearings_of(reports):
    return [bearing for report in reports for bearing in report.bearings]


def test_a_signal_that_rises_60_db_and_falls_never_clips_and_its_level_follows_it(tmp_path, caplog):
    def level_db(at_s):
        return np.interp(at_s, [0.5, 5, 5.5, 9.5], [-65, -5, -5, -65])

    reports = hunt(server := Served(level_db), 13, take=tmp_path / "take")
    found = bearings_of(reports)
    assert len(usable(found)) > 0.95 * len(reports) and not any("overload" in bearing.flags for bearing in found)
    known = [bearing for bearing in found if bearing.input_dbfs is not None]
    assert len(known) > 0.6 * len(found)
    assert max(abs(each.input_dbfs - level_db(each.offset_s + each.duration_s / 2)) for each in known) < 1.5
    gains_db = [gain_db for _, gain_db in server.gains]
    lowest = gains_db.index(0)
    assert gains_db == sorted(gains_db[:lowest], reverse=True) + sorted(gains_db[lowest:]) and gains_db[-1] > 25
    assert [code for code, _ in server.commands].count(MANUAL_GAIN) == 1
    assert caplog.text.count("time for an attenuator") == 1

    captures = json.loads((tmp_path / "take.sigmf-meta").read_text())["captures"]
    noted_db = [each["cdf:gain_db"] for each in captures if "cdf:gain_changing" not in each]
    assert noted_db in (gains_db, gains_db[:-1])  # the last order may have been on its way when the run ended
    assert len(list(tmp_path.iterdir())) == 2
    assert set(found) <= set(cdf.find_bearings(tmp_path / "take"))


def test_a_keyed_signal_that_clips_brings_the_gain_down_once():
    reports = hunt(server := Served(lambda at_s: np.where(at_s % 3 < 1.5, -15, -200)), 10)
    assert server.gains[-1][0] < 2 and server.gains[-1][1] < 8
    late = [bearing for bearing in bearings_of(reports) if bearing.offset_s > 2.5]
    assert len(usable(late)) > 35 and all(bearing.input_dbfs == pytest.approx(-15, abs=1) for bearing in usable(late))


@pytest.mark.parametrize(
    ("slots", "settings"),
    [(9, ALL), (9, {"method": "double-delay"}), (8, {"array": FREE, "known_bearing_deg": TRUE_DEG})],
    ids=["band", "double-delay", "no all-off slot"],
)
def test_large_steps_by_hand_land_anywhere_in_a_window_and_spoil_nothing(slots, settings):
    def turn(gain, count):
        if count % 6 == 0:
            gain.use([48.0, 0.0, 36.4, 12.5, 49.6, 25.4][count // 6 % 6])

    server = Served(lambda _: -42, slots=slots)
    reports = hunt(server, 5, 20.0, each=turn, **settings)
    unclipped = [each for each in bearings_of(reports) if "overload" not in each.flags]
    assert len(server.gains) > 6 and len(usable(unclipped)) > 0.8 * len(unclipped) > 20
    levels_dbfs = [each.input_dbfs for each in usable(unclipped) if each.input_dbfs]
    assert levels_dbfs and levels_dbfs == pytest.approx([-42] * len(levels_dbfs), abs=2)


def settled(heard):
    """The next bearing that has a level at the input, and no overload."""
    before = len(heard.bearings)
    heard.until(lambda: any(each.input_dbfs and not each.flags for each in heard.bearings[before:]))
    return heard.bearings[-1]


def closes_in(air, name):
    source = receiver(name, gain_db="track")
    with listening(source) as heard:
        far, usual_db = settled(heard), heard.reports[-1].gain_db
        air.start("louder", 24)
        heard.until(lambda: (heard.reports[-1].gain_db or usual_db) < usual_db - 15)
        near = settled(heard)
        source.gain.step(-6)
        heard.until(lambda: heard.reports[-1].gain_db == source.gain.setting)
        quieter = settled(heard)
    assert near.input_dbfs == pytest.approx(far.input_dbfs + 24, abs=1) and near.level_dbfs < -6
    assert quieter.input_dbfs == pytest.approx(near.input_dbfs, abs=1) and quieter.level_dbfs < near.level_dbfs - 3
    assert {report.lock for report in heard.reports[2:]} == {"locked"} and not heard.reports[-1].lost_samples


def test_a_dongle_tracks_and_is_opened_once(tmp_path, monkeypatch):
    closes_in(air := plug_in_dongle(tmp_path, monkeypatch), "rtlsdr")
    assert air.calls.count("close") == 1


def test_the_real_rtl_tcp_tracks(tmp_path, monkeypatch):
    air = plug_in_dongle(tmp_path, monkeypatch)
    with rtl_tcp(port := free_port()):
        closes_in(air, f"rtl_tcp://127.0.0.1:{port}")


def test_a_soapy_device_tracks_and_is_started_once(tmp_path, monkeypatch):
    closes_in(air := plug_in_soapy(tmp_path, monkeypatch), "soapy:driver=standin")
    assert air.calls.count("stop") == 1


def test_a_dongle_behind_soapy_is_given_only_gains_that_it_has(tmp_path, monkeypatch):
    module = next(Path("/usr/lib").glob("*/SoapySDR/modules0.8/librtlsdrSupport.so"), None)
    plug_in_soapy(tmp_path, monkeypatch, module or unavailable("needs Debian's soapysdr0.8-module-rtlsdr"))
    air, source = plug_in_dongle(tmp_path, monkeypatch), receiver("soapy:driver=rtlsdr", gain_db=30)
    with listening(source) as heard:
        before = settled(heard)
        source.gain.use(21.0)
        heard.until(lambda: heard.reports[-1].gain_db == 20.7)
        assert settled(heard).input_dbfs == pytest.approx(before.input_dbfs, abs=0.5)
    assert "gain 20.7" in air.calls


def test_cdf_record_tracks_and_says_when_it_is_time_for_an_attenuator(tmp_path, monkeypatch):
    plug_in_dongle(tmp_path, monkeypatch).start("louder", 43)
    done = run_cdf("record", "rtlsdr", "--array", "pico-rtlsdr", "--frequency", CHANNEL_HZ, "--gain", "Track",
                   "--duration", 1, "--output", tmp_path / "take")  # fmt: skip
    assert done.returncode == 0 and done.stderr.count("time for an attenuator") == 1
    last = list(cdf.find_bearings(tmp_path / "take"))[-1]
    assert last.usable and last.input_dbfs == last.level_dbfs == pytest.approx(-3.5, abs=1)


def test_a_hackrf_has_a_level_at_the_input_but_no_control(tmp_path, monkeypatch):
    plug_in_hackrf(tmp_path, monkeypatch)
    with pytest.raises(cdf.InputError, match=r"cannot change the gain while it runs.*soapy:driver=hackrf"):
        receiver("hackrf", gain_db="track")
    source = receiver("hackrf", gain_db=32, sample_rate_hz=2e6)
    with listening(source) as heard:
        bearing = settled(heard)
    assert source.gain is None and bearing.input_dbfs == pytest.approx(bearing.level_dbfs - 32)


@pytest.mark.parametrize(
    ("name", "gain", "cure"),
    [("rtlsdr", "trak", "a number of dB, auto or track"), ("demo", "track", "leave out --gain")],
)
def test_a_gain_that_cannot_be_had_is_refused(name, gain, cure):
    with pytest.raises(cdf.InputError, match=cure):
        cdf.find_bearings(name, gain_db=gain)
