"""--clips: each transmission as a recording that replays by itself."""

import csv
import dataclasses
import json
import threading
import wave

import numpy as np
import pytest
import sigmf

import cdf
import support
from cdf.cli import main
from cdf.engine.engine import Engine
from cdf.files.logs import read_log
from cdf.model.settings import OutputOptions, Settings
from cdf.model.stream import Block, Source
from cdf.outputs import clip, clips
from cdf.outputs.opening import open_outputs
from cdf.sim.source import SceneSource
from support import ALL, PICO_HZ, confident_wrong, emitter, posix_only, scene, star, usable, worst_deg

NOON = "2026-03-01T12:00:00Z"


class Altered(Source):
    def __init__(self, made, alter=lambda block: block, live=False):
        self._source, self._alter, self.live = SceneSource(made), alter, live
        self.name, self.info = "test", self._source.info

    def events(self):
        for event in self._source.events():
            yield self._alter(event) if isinstance(event, Block) else event


def log(folder, source, wanted=None, **settings):
    """Gives the log's records."""
    source = source if isinstance(source, Source) else SceneSource(source)
    outputs = OutputOptions(files=(folder / "log.csv",), clips=folder / "clips", **wanted or {})
    with Engine(source, Settings(**settings)) as engine:
        engine.add(open_outputs(outputs, source, engine.pipeline.settings))
        for _ in engine.run():
            pass
    return list(read_log(folder / "log.csv"))


def replays(folder, records):
    return [list(cdf.find_bearings(folder / name)) for name in dict.fromkeys(each.clip for each in records)]


def two_talkers(**more):
    first = {"modulation": "fm", "cn0_dbhz": 65.0, "start_s": 0.8, "stop_s": 1.3}
    second = {"modulation": "am", "cn0_dbhz": 65.0, "start_s": 2.2, "stop_s": 2.7, "bearing_deg": 250.0}
    return star(first, second, duration_s=3.0, start_time=NOON, **{"rate_hz": 1024e3} | more)


def test_each_transmission_replays_with_no_options_and_is_cut_down(tmp_path):
    records = log(tmp_path, two_talkers(), station_name="Hill top", channel_names=((PICO_HZ, "Calling"),))
    names = list(dict.fromkeys(each.clip for each in records))
    assert names == [f"clips/2026-03-01T12000{second}Z-145500kHz.sigmf-meta" for second in (0, 2)]
    for name, again, deg in zip(names, replays(tmp_path, records), (73, 250), strict=True):
        own = usable(each for each in records if each.clip == name)
        assert len(usable(again)) >= 4 and worst_deg(usable(again), deg) < 1
        first = usable(again)[0]
        assert (first.time[:22], first.station, first.channel) == (own[0].time[:22], "Hill top", "Calling")
        assert first.offset_s == pytest.approx(0.5, abs=0.11)  # the moment before the squelch opened
        assert first.level_dbfs == pytest.approx(own[0].level_dbfs, abs=1)
        recording = sigmf.fromfile(str(tmp_path / name))
        recording.validate()
        assert recording.get_global_field("core:sample_rate") < 1024e3 / 4
        with wave.open(str((tmp_path / name).with_suffix(".wav"))) as sound:
            assert 1.1 < sound.getnframes() / sound.getframerate() < 1.35


def test_a_clips_sound_is_what_listen_gives(tmp_path):
    log(tmp_path, two_talkers(), {"listen": tmp_path / "all.wav"})

    def sound(path, start_s):
        with wave.open(str(path)) as file:
            return np.frombuffer(file.readframes(10**6), "<i2")[round(start_s * 16_000) :][:4000]

    for path, start_s in zip(sorted(tmp_path.glob("clips/*.wav")), (0.9, 2.3), strict=True):
        (capture, *_) = json.loads(path.with_suffix(".sigmf-meta").read_text())["captures"]
        own = sound(path, start_s - float(capture["core:datetime"][17:-1]))
        assert np.corrcoef(own, sound(tmp_path / "all.wav", start_s))[0, 1] > 0.9


@pytest.mark.parametrize("plan", [{}, {"dwell_samples": 31}], ids=["dwell in seconds", "dwell in samples"])
def test_a_clocked_switch_keeps_its_count_in_a_clip(tmp_path, plan):
    receiver = {"sample_rate_hz": 1024e3, "centre_hz": 121.3e6}
    made = scene(emitter(start_s=0.83, cn0_dbhz=65.0), plan=plan, receiver=receiver, duration_s=1.3)
    (again,) = replays(tmp_path, log(tmp_path, made))
    assert len(usable(again)) >= 4 and worst_deg(usable(again), 100) < 1


def test_a_count_that_was_lost_is_not_made_up_in_a_clip(tmp_path):
    def lose(block):
        late = block.index > 100_000
        return dataclasses.replace(block, index=block.index + 23 * late, uncounted=late and block.index < 130_000)

    records = log(tmp_path, Altered(scene(emitter(start_s=1.4), duration_s=1.9), lose))
    (again,) = replays(tmp_path, records)
    assert again and all("relative" in each.flags for each in [*records, *again])


def test_a_count_from_a_known_transmitter_serves_later_clips(tmp_path):
    talkers = emitter(stop_s=0.4), emitter(200.0, start_s=1.2)
    made = scene(*talkers, plan={"sync": "free"}, faults={"start_slot": 3.3, "clock_error_ppm": 5.0}, duration_s=1.7)
    again = replays(tmp_path, log(tmp_path, made, known_bearing_deg=100.0))[-1]
    assert len(usable(again)) >= 3 and worst_deg(usable(again), 200) < 2


def test_each_signal_of_a_band_has_its_own(tmp_path):
    other = {"frequency_hz": PICO_HZ - 310e3, "bearing_deg": 300.0, "modulation": "fm"}
    records = log(tmp_path, star({"modulation": "fm"}, other, rate_hz=1024e3, duration_s=0.5), **ALL)
    for again in replays(tmp_path, records):
        deg = 73 if abs(again[0].frequency_hz - PICO_HZ) < 3000 else 300
        assert len(usable(again)) >= 3 and not confident_wrong(again, deg)
    assert len(list(tmp_path.glob("clips/*.wav"))) == 2


def test_an_overloaded_clip_stays_whole_so_that_its_replay_is_flagged_too(tmp_path):
    def overdriven(block):
        middle = block.info.format.zero
        return dataclasses.replace(block, data=((block.data - middle) * 40 + middle).clip(0, 255).astype(np.uint8))

    records = log(tmp_path, Altered(star({"cn0_dbhz": 80.0}, rate_hz=1024e3), overdriven))
    (again,) = replays(tmp_path, records)
    assert again and all("overload" in each.flags for each in [*records, *again])


def test_only_its_own_oldest_clips_make_way(tmp_path):
    made, folder = star({"start_s": 0.5, "stop_s": 1.2, "repeat_s": 1.5}, duration_s=6.0), tmp_path / "clips"
    first = log(tmp_path, two_talkers(rate_hz=256e3))
    for path in list(folder.glob("*T120000Z*")):
        path.rename(path.with_name(f"evidence{path.suffix}"))
    for name in ("notes.txt", "2020-01-01T000000Z-145500kHz.wav", "2020-01-01T000000Z-145500kHz.sigmf-meta"):
        (folder / name).write_text("mine")
    mine = {path: path.read_bytes() for path in folder.iterdir() if "T120002Z" not in path.name}
    for _ in range(3):
        records = log(tmp_path, made, {"clips_limit_mb": 5})
    assert {path: path.read_bytes() for path in mine} == mine
    assert 4e6 < sum(path.stat().st_size for path in folder.iterdir() if path not in mine) <= 5e6
    kept = [(tmp_path / name).exists() for name in dict.fromkeys(each.clip for each in records[len(first) // 2 :])]
    assert not kept[0] and all(kept[-4:])


def test_a_carrier_that_goes_on_gets_one_short_clip(tmp_path, monkeypatch):
    monkeypatch.setattr(clips, "LONGEST_S", 0.6)
    records = log(tmp_path, star({}, duration_s=1.5))
    (again,) = replays(tmp_path, records)
    assert (len(records), len(again)) == (15, 6)


def test_a_stalled_disk_does_not_hold_up_a_live_source(tmp_path, monkeypatch, caplog):
    freed = threading.Event()
    monkeypatch.setattr(clip.Clip, "add", lambda *_: freed.wait(60))
    monkeypatch.setattr(clips, "_MOST_HELD_BYTES", 500_000)
    source = Altered(two_talkers(rate_hz=256e3), live=True)
    with Engine(source, Settings()) as engine:
        engine.add(open_outputs(OutputOptions(clips=tmp_path), source, Settings()))
        found = [each for event in engine.run() for each in getattr(event, "bearings", ())]
        freed.set()
    assert found[-1].offset_s > 2.5 and "clips are being left out" in caplog.text


def test_the_command_line_and_a_log_of_transmissions(recording, monkeypatch, capsys):
    monkeypatch.chdir(recording.parent)
    (recording.parent / "logs").mkdir()
    words = ["--clips", "=clips", "--clips-limit", "2GB", "--per-transmission", "--output", "logs/a.csv"]
    assert main(["log", "take", *words, "--output", "b.csv", "--output", "-"]) == 0
    name = "=clips/2026-03-01T120000Z-121500kHz.sigmf-meta"
    assert f"clip ./{name}" in capsys.readouterr().out
    for path, way in (("logs/a.csv", ".."), ("b.csv", ".")):
        assert [row["clip"] for row in csv.DictReader((recording.parent / path).read_text().splitlines())] == [
            f"{way}/{name}"
        ]
    assert main(["report", "logs", "--output", "logs/report.html"]) == 0
    assert 'href="../%3Dclips/2026-03-01T120000Z-121500kHz.wav"' in (recording.parent / "logs/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--clips take.sigmf-meta", "give a folder"),
        ("--clips no/such", "folder that exists"),
        ("--clips c --clips-limit 1", "from 5"),
        ("--clips c --clips-limit lots", "not a size"),
    ],
)
def test_bad_options_are_refused(recording, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(recording.parent)
    assert main(["log", "take", *words.split()]) == 2
    assert cause in capsys.readouterr().err


@posix_only
def test_two_stations_cannot_share_a_folder(tmp_path):
    first = clips.Clips(tmp_path, 10**7, Settings(), "auto", live=False)
    with pytest.raises(cdf.InputError, match="another cdf"):
        clips.Clips(tmp_path, 10**7, Settings(), "auto", live=False)
    first.close()


@pytest.mark.parametrize("name", ["rotating", "pairs", "beacon"])
def test_the_papers_systems_replay_too(tmp_path, name):
    words = ["--clips", tmp_path / "clips", "--output", tmp_path / "log.csv", "--duration", "0.3"]
    assert main(["log", str(support.ROOT / f"recordings/systems/{name}.toml"), *map(str, words)]) == 0
    records = list(read_log(tmp_path / "log.csv"))
    (again,) = replays(tmp_path, records)
    assert usable(again) and worst_deg(usable(again), usable(records)[0].bearing_deg) < 2
