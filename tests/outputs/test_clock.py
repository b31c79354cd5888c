"""Records keep the right time when the computer's clock is set under a running station."""

import json
import time
from datetime import datetime

import pytest

import support
from cdf.cli import main
from cdf.model.settings import SourceOptions
from cdf.model.stream import Source
from cdf.outputs.clock import Clock
from cdf.outputs.logbook import Logbook

DAY_S = 86400


@pytest.mark.parametrize("jump_s", [3 * DAY_S, -3 * DAY_S])
def test_a_jump_moves_the_log_to_the_right_day_and_costs_no_bearing(jump_s, tmp_path, monkeypatch):
    real_s, take, windows = time.time, Logbook.take, []

    def count(self, event):
        windows.extend(getattr(event, "bearings", ()))
        take(self, event)

    monkeypatch.setattr(Logbook, "take", count)
    monkeypatch.setattr(time, "time", lambda: real_s() + jump_s * (len(windows) >= 1))
    scene = support.write_scene(tmp_path, duration_s=0, start_time="2026-03-10T12:00:00Z")
    monkeypatch.setattr("cdf.sim.source.paced", lambda blocks: blocks)  # so that a busy computer skips nothing
    assert main(["log", str(scene), "--duration", "0.5", "--daily", "--output", str(tmp_path / "log.jsonl")]) == 0
    before, after = (
        [json.loads(line) for line in (tmp_path / f"log-2026-03-{day:02}.jsonl").read_text().splitlines()]
        for day in (10, 10 + jump_s // DAY_S)
    )
    starts_s = [datetime.fromisoformat(each["time"]).timestamp() - each["offset_s"] for each in before + after]
    assert [each - starts_s[0] for each in starts_s] == pytest.approx([0] + [jump_s] * 4, abs=1)
    assert not any(each["flags"] for each in after)


@pytest.mark.parametrize(("name", "live", "by_s"), [("-", True, DAY_S), ("ipc://a", True, 0), ("a.wav", False, 0)])
def test_only_times_from_this_computers_clock_are_moved(name, live, by_s):
    source = Source()
    source.name, source.live = name, live
    clock = Clock(source, SourceOptions())
    clock.follow(support.SceneSource(support.scene(support.emitter(), start_time="2026-03-10T12:00:00Z")).info)
    clock.tell(time.time() + DAY_S)
    assert clock.correction_s() == pytest.approx(by_s, abs=60)
