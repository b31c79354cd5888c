"""The account that a station keeps of when it was listening."""

from types import SimpleNamespace

import numpy as np
import pytest

from cdf.cli import main
from cdf.engine.engine import Engine
from cdf.files.uptime import find_uptime, read_uptime
from cdf.model.settings import OutputOptions, Settings
from cdf.model.stream import Block, Idle, Source
from cdf.outputs import uptime
from cdf.outputs.opening import open_outputs
from cdf.sim.source import SceneSource
from support import star


class Failing(Source):
    """Half a second each of a signal, quiet, nothing, blank samples, overload, and a signal that is not switched."""

    name = "failing"

    def __init__(self):
        self._source = SceneSource(star({"stop_s": 0.5}, duration_s=3.0, start_time="2026-03-01T12:00:00Z"))
        self.info = self._source.info

    def events(self):
        random = np.random.default_rng(1)
        whole = Block(self.info, 0, np.concatenate([block.data for block in self._source.blocks(self.info)]))
        for piece in whole.pieces(12_800):
            part, data = piece.index // 128_000, piece.data
            phase = np.arange(piece.index, piece.stop)[:, None, None] / 8 * 2 * np.pi - np.array([0, np.pi / 2])
            carrier = 128 + 40 * np.cos(phase) + random.normal(0, 3, data.shape)
            made = {3: 0 * data + 128, 4: random.normal(128, 200, data.shape).clip(0, 255), 5: carrier}
            if part != 2:
                yield Block(self.info, piece.index, made.get(part, data).astype(np.uint8))


def test_quiet_is_told_from_each_kind_of_deafness(tmp_path, monkeypatch):
    for name, value in {"_VERDICT_S": 0.5, "_LOOK_S": 0.1, "_GAP_S": 0.2}.items():
        monkeypatch.setattr(uptime, name, value)
    with Engine(source := Failing(), Settings(station_name="Hill")) as engine:
        engine.add(open_outputs(OutputOptions(files=(tmp_path / "log.csv",)), source, engine.pipeline.settings))
        list(engine.run())
    spans = list(read_uptime(tmp_path / ".log.csv.uptime"))
    assert [(each.state, round(each.stop.timestamp() % 60, 1)) for each in spans] == [
        ("listening", 1.0),
        ("no-samples", 1.5),
        ("blank", 2.0),
        ("overloaded", 2.5),
        ("no-bearing", 3.0),
    ]
    assert (spans[0].station, spans[0].frequencies_hz, spans[0].bearings > 3) == ("Hill", (145.5e6,), True)


def test_a_receiver_that_never_answers_is_deaf_by_the_computers_clock(tmp_path, monkeypatch):
    clock = SimpleNamespace(now_s=0.0, monotonic=lambda: clock.now_s, time=lambda: 1.8e9 + clock.now_s)
    monkeypatch.setattr(uptime, "time", clock)
    account = uptime.Uptime(tmp_path / "log.csv", Settings(), live=True)
    for clock.now_s in range(91):
        account.take(Idle())
    account.close()
    spans = [(s.state, s.start.timestamp(), s.stop.timestamp()) for s in read_uptime(tmp_path / ".log.csv.uptime")]
    assert spans == [("no-samples", 1.8e9, 1.8e9 + 60), ("no-samples", 1.8e9 + 60, 1.8e9 + 90)]


def test_a_torn_line_costs_only_itself_and_a_blocked_file_does_not_stop_the_log(recording, caplog):
    folder = recording.parent
    (folder / ".a.csv.uptime").write_text('{"start":"2026-')
    (folder / ".b.csv.uptime").mkdir()
    assert main(["log", str(recording), "--output", str(folder / "a.csv"), "--output", str(folder / "b.csv")]) == 0
    assert [each.bearings for each in read_uptime(folder / ".a.csv.uptime")] == [5]
    assert "take this time for downtime" in caplog.text and len((folder / "b.csv").read_text().splitlines()) == 6


@pytest.mark.parametrize(
    "name", ["a.csv", "a-2.csv", "a-2026-03-01.csv", "a-2026-03-01-2.csv", "a.csv.1", "a.csv.2.gz", "a.csv-20260301"]
)
def test_every_file_of_a_log_finds_its_account(tmp_path, name):
    (tmp_path / ".a.csv.uptime").touch()
    assert find_uptime(tmp_path / name) == tmp_path / ".a.csv.uptime"
    assert find_uptime(tmp_path / f"b{name}") is None
