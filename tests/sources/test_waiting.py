"""Each live source says how far ahead it is, and a replay never does, whatever it comes through."""

import dataclasses
import itertools
from types import SimpleNamespace

import pytest

from cdf.files.tempo import Tempo
from cdf.model import stream
from cdf.model.stream import Block, Idle, StreamInfo, paced
from cdf.net import frames
from cdf.net.sockets import read_ahead
from cdf_hardware.receivers.backlog import Backlog

INFO = StreamInfo(sample_rate_hz=10_000, centre_hz=1e6, datatype="cu8")
BLOCKS = [Block(INFO, 200 * number, INFO.unpack(bytes(400))) for number in range(100)]  # of 20 ms


def test_a_receiver_counts_what_is_in_its_backlog_unless_its_sender_can_wait():
    backlog = Backlog()
    for block in BLOCKS[:4]:
        backlog.put(block)
    assert [backlog.get(0).waiting_s for _ in range(2)] == pytest.approx([0.06, 0.04])
    backlog.can_wait = True
    assert backlog.get(0).waiting_s is None


@pytest.mark.parametrize(("sent", "heard", "unread"), [(5.0, [0.06, 0.04], 0), (None, [None, None], 2)])
def test_a_stream_is_read_ahead_only_if_its_source_is_live(sent, heard, unread):
    wire = [frames.encode(dataclasses.replace(block, waiting_s=sent)) for block in BLOCKS[:4]]
    events = read_ahead(lambda _: frames.decode(wire.pop(0)) if wire else Idle())
    assert [block.waiting_s for block in itertools.islice(events, 2)] == pytest.approx(heard)
    assert len(wire) == unread


@pytest.mark.parametrize(("making_s", "reading_s", "waiting_s"), [(0.015, 0, 0), (0.05, 0, 0), (0, 0.025, 0.5)])
def test_a_scene_gets_ahead_of_a_slow_reader_and_not_of_its_own_making(monkeypatch, making_s, reading_s, waiting_s):
    spent_s = []
    monkeypatch.setattr(stream, "time", SimpleNamespace(monotonic=lambda: sum(spent_s), sleep=spent_s.append))
    for block in paced(spent_s.append(making_s) or block for block in BLOCKS):
        spent_s.append(reading_s)
        last_s = block.waiting_s
    assert last_s == pytest.approx(waiting_s, abs=0.03)


@pytest.mark.parametrize(
    ("times_s", "was_held", "is_radio"),
    [
        ([0.05 * n for n in range(100)], False, True),
        ([max(0.8, 0.05 * n) for n in range(100)], False, True),
        ([0.002 * n for n in range(100)], False, False),
        ([0.1 * n for n in range(100)], False, False),
        ([0.05 * n for n in range(100)], True, False),
        ([min(0.05 * n, 2.5) for n in range(100)], False, False),
    ],
    ids=["a radio", "one that started first", "a file", "a slow one", "one held to that pace", "one that then races"],
)
def test_a_pipe_is_a_radio_only_while_it_keeps_the_pace_of_one(times_s, was_held, is_radio):
    tempo = Tempo(1e6, 1 << 20)
    for now_s in times_s:
        tempo.add(50_000, now_s, was_held)
    assert tempo.is_radio == is_radio
