"""`--learn`, from the samples to the file."""

import json
import os

import numpy as np
import pytest

import cdf
from cdf.array.calibration import load_with_learning
from cdf.engine.engine import Engine
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.source import SceneSource
from doppler_kit import doppler_kit
from driving import town
from support import ALL, PICO_HZ, limited, posix_only, run_cdf, star, usable

RING = {"coupling_db": -14.0}


def band_of_stations(duration_s=0.3):
    """Twelve at once from all round, on whips that couple."""
    stations = [{"frequency_hz": PICO_HZ - 240e3 + 30e3 * n, "bearing_deg": 30 * (5 * n % 12) + 7.0} for n in range(12)]
    return star(*stations, rate_hz=512e3, site=RING, duration_s=duration_s)


def test_it_is_used_as_it_is_learnt_and_again_the_next_day(tmp_path, caplog):
    path = tmp_path / "car.json"
    found = usable(cdf.find_bearings(town(tmp_path / "town.toml"), learn=path))
    early, late = (np.median([each.sigma_deg for each in part]) for part in (found[:150], found[-25:]))
    assert late < 0.8 * early
    (said,) = caplog.messages
    assert "learning the array on 145.5 MHz: on signals left out of the fit" in said
    again = usable(cdf.find_bearings(town(tmp_path / "town.toml", 3), learn=path))
    assert np.median([each.sigma_deg for each in again]) < np.median(
        [each.sigma_deg for each in usable(cdf.find_bearings(tmp_path / "town.toml"))]
    )
    assert "latitude" not in path.read_text()


@pytest.mark.parametrize("is_live", [False, True])
def test_the_signals_of_a_band_teach_it(tmp_path, is_live):
    source, path = SceneSource(band_of_stations()), tmp_path / "ring.json"
    source.live = is_live
    with Engine(source, Settings(learn=path, **ALL)) as engine:
        for event in engine.run():
            if isinstance(event, Report) and event.offset_s > 0.15:
                break
    (learning,) = load_with_learning(path).learning
    assert (len(learning.looks), learning.progress.applied) == (12, "leads")
    assert learning.progress.misfits_db[1] < learning.progress.misfits_db[0] - 10


def test_a_power_cut_leaves_the_old_file(tmp_path, monkeypatch, caplog):
    def learn(scene):
        with Engine(SceneSource(scene), Settings(learn=tmp_path / "ring.json", **ALL)) as engine:
            list(engine.run())

    learn(star({}))
    before = (tmp_path / "ring.json").read_bytes()

    def cut(_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(os, "fsync", cut)
    learn(band_of_stations(0.1))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
    assert "is not being saved" in caplog.text


@posix_only
def test_a_full_disk_stops_the_saving_and_not_the_bearings(tmp_path):
    done = run_cdf("log", "demo", "--duration", 0.3, "--learn", tmp_path / "a.json", preexec_fn=limited(200))
    assert (done.returncode, done.stdout.count("121.5"), "not being saved" in done.stderr) == (0, 3, True)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my notes", "is not a calibration"),
        ('{"format": "cdf-calibration", "version": 3, "arr', "truncated"),
        ('{"format": "cdf-calibration", "version": 9}', "update cdf"),
    ],
)
def test_a_bad_file_is_named_and_left_alone(tmp_path, text, cause):
    (path := tmp_path / "car.json").write_text(text)
    with pytest.raises(cdf.InputError, match=cause):
        cdf.find_bearings("demo", learn=path)
    assert path.read_text() == text


def test_a_damaged_look_is_refused(tmp_path):
    with Engine(SceneSource(star({})), Settings(learn=(path := tmp_path / "car.json"))) as engine:
        list(engine.run())
    document = json.loads(path.read_text())
    document["learning"][0]["looks"][0][2] = [1.0, 0.0]
    path.write_text(json.dumps(document))
    with pytest.raises(cdf.InputError, match="all 8 aerials"):
        cdf.find_bearings("demo", array="pico-star", learn=path)


def test_what_cannot_be_learnt_is_refused(tmp_path):
    wav, array = doppler_kit(tmp_path, 70)
    for source, keywords, cause in [
        (wav, {"array": array, "audio_input": True}, "only from IQ"),
        ("demo", {"method": "double-delay"}, "needs --method ml"),
        ("demo", {"learn": tmp_path / "no" / "car.json"}, "folder that exists"),
    ]:
        with pytest.raises(cdf.InputError, match=cause):
            cdf.find_bearings(source, **{"learn": tmp_path / "car.json"} | keywords)
