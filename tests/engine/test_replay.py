"""A recording that keeps its settings replays as it was heard, and options still win."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import cdf
from cdf.array.calibration import Band, Calibration
from cdf.cli import main
from cdf.engine.engine import Engine
from cdf.engine.replay import as_heard, with_changes
from cdf.files import stored_settings
from cdf.files.recorder import Recorder
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.outputs.relays import SampleRelay
from cdf.sim.source import SceneSource
from cdf.sources.opening import open_source
from support import ALL, PICO_HZ, pico, scene

OTHER_HZ, LOCKED_OUT_HZ = PICO_HZ - 50e3, PICO_HZ - 100e3
AIR = pico(
    {"bearing_deg": 40, "stop_s": 0.4},
    {"bearing_deg": 160, "frequency_hz": OTHER_HZ},
    {"bearing_deg": 280, "frequency_hz": LOCKED_OUT_HZ, "stop_s": 0.4},
    rate_hz=256e3,
    duration_s=0.8,
)
GAINS = Band(frequency_hz=PICO_HZ, gains=((0.995, 0.1), *((1.0, 0.0),) * 7))
FIRST = Settings(
    frequencies_hz=(PICO_HZ,),
    channel_names=((PICO_HZ, "Fox"),),
    lockout=((LOCKED_OUT_HZ, LOCKED_OUT_HZ),),
    bandwidth_hz=9e3,
    squelch_db=3.0,
    calibration=Calibration.of(AIR.array, GAINS),
    station_name="Car",
    **ALL,
)
LATER = {"band": (), "frequencies_hz": (OTHER_HZ,), "method": "double-delay", "bandwidth_hz": None, "window_s": 0.05}


def bearings_of(engine):
    return [bearing for event in engine.run() if isinstance(event, Report) for bearing in event.bearings]


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    """A recording in the middle of which the operator changed much, and the bearings that were heard."""
    path, live = tmp_path_factory.mktemp("replay") / "take.sigmf-meta", []
    with Engine(SceneSource(AIR), FIRST, complain=pytest.fail) as engine:
        recorder = Recorder(path, array=None, frequencies_hz=FIRST.frequencies_hz, bandwidth_hz=FIRST.bandwidth_hz)
        engine.add([("recording", SampleRelay(recorder, bool, lambda: engine.pipeline.settings))])
        while not engine.player.ended:
            live += [each for event in engine.step() if isinstance(event, Report) for each in event.bearings]
            if live and live[-1].offset_s > 0.35 and engine.pipeline.settings.band:
                engine.pipeline.change(with_changes(engine.pipeline.settings, LATER))
    return path, live


def test_it_replays_as_it_was_heard_with_every_change_in_its_place(take):
    path, live = take
    heard = {(round(each.frequency_hz, -3), each.method, each.channel, each.station) for each in live}
    assert heard == {
        (PICO_HZ, "ml", "Fox", "Car"),
        (OTHER_HZ, "ml", None, "Car"),
        (OTHER_HZ, "double-delay", None, "Car"),
    }
    assert list(cdf.find_bearings(path)) == live


def test_winding_finds_the_settings_of_that_place(take):
    with Engine(open_source(str(take[0])), Settings()) as engine:
        engine.seek(0.6)
        assert {each.method for each in bearings_of(engine)} == {"double-delay"}
        engine.seek(0)
        assert engine.pipeline.settings == FIRST


def test_options_win_even_at_their_defaults(take, tmp_path, capsys):
    document = json.loads(take[0].read_text())
    document["global"]["cdf:settings"]["squelch_db"] = 90
    (deaf := tmp_path / "deaf.sigmf-meta").write_text(json.dumps(document))
    deaf.with_suffix(".sigmf-data").write_bytes(take[0].with_suffix(".sigmf-data").read_bytes())
    assert not list(cdf.find_bearings(deaf))
    words = ["--squelch", "auto", "--frequency", str(OTHER_HZ), "--method", "ml", "--format", "jsonl"]
    assert main(["log", str(deaf), *words]) == 0
    found = list(map(json.loads, capsys.readouterr().out.splitlines()))
    assert {(each["frequency_hz"], each["method"], each["station"]) for each in found} == {(OTHER_HZ, "ml", "Car")}
    assert found[-1]["duration_s"] == 0.05


HEARD = replace(FIRST, method="multi-delay", differences=4, frequencies_hz=(PICO_HZ, OTHER_HZ))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"method": "ml"}, {"method": "ml", "differences": None, "squelch_db": 3.0}),
        ({"differences": 2}, {"method": "multi-delay", "differences": 2}),
        ({"emitters": 2}, {"method": None, "emitters": 2}),
        ({"band": ((145e6, 146e6),)}, {"frequencies_hz": (), "method": None, "lockout": HEARD.lockout}),
        ({"lockout": ((OTHER_HZ, OTHER_HZ),)}, {"frequencies_hz": (PICO_HZ,), "band": HEARD.band}),
        ({"array": AIR.array}, {"calibration": HEARD.calibration, "method": "multi-delay"}),
        ({"array": scene().array}, {"calibration": None, "method": None}),
    ],
    ids=lambda fields: "+".join(fields),
)
def test_an_option_displaces_only_what_cannot_go_with_it(given, expected):
    merged = as_heard(Settings(**given), HEARD, AIR.array)
    assert {name: getattr(merged, name) for name in expected} == expected


def test_a_change_during_a_replay_outlasts_the_recordings_own_and_keeps_the_band():
    changed = with_changes(as_heard(Settings(), HEARD, AIR.array), {"frequencies_hz": (OTHER_HZ,)})
    later = as_heard(changed, replace(HEARD, band=(), squelch_db=None), AIR.array)
    assert (later.frequencies_hz, later.band, later.squelch_db) == ((OTHER_HZ,), HEARD.band, None)


def test_every_setting_is_kept_but_those_of_the_moment():
    of_the_moment = {"array", "step_s", "hold", "learn", "given"}
    assert set(Settings.__dataclass_fields__) - set(stored_settings.STORED) == of_the_moment
    scan = replace(HEARD, scanning=True, channels=Path("club.csv"), known_bearing_deg=12.0, known_frequency_hz=145e6)
    text = json.dumps(stored_settings.changes(scan), allow_nan=False)
    assert stored_settings.changed(None, json.loads(text), "it") == scan
    assert stored_settings.changes(Settings(known_bearing_deg=12.0)) == {}  # or the next to speak would be taken for it


@pytest.mark.parametrize(
    "bad", [{"method": "guess"}, {"window_s": -1}, {"band": [[1]]}, {"channel_names": [[1, "\n"]]}]
)
def test_settings_that_cannot_be_used_are_refused_by_name(bad):
    with pytest.raises(cdf.InputError, match="take: cdf:settings"):
        stored_settings.changed(None, bad, "take")


def test_a_copy_keeps_the_settings_and_a_calibration_ignores_them(take, tmp_path):
    assert main(["record", str(take[0]), "--output", str(tmp_path / "copy")]) == 0
    assert open_source(str(tmp_path / "copy")).settings == FIRST
    assert main(["calibrate", str(take[0]), "--bearing", "40", "--output", str(tmp_path / "roof.json")]) == 0
    assert json.loads((tmp_path / "roof.json").read_text())["gains"][0] == pytest.approx([1, 0], abs=0.03)
