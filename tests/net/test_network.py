"""Real processes and plain ZeroMQ peers, all on loopback."""

import json
import queue
import subprocess
import threading

import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

import cdf
from cdf.model.records import Report
from cdf.model.stream import Block, End
from cdf.net import frames
from cdf.net.sockets import full_address
from cdf.sim.source import SceneSource
from support import CDF, bearings, emitter, free_port, reports, run_cdf, scene, trusted, worst_deg


@pytest.fixture
def new_address():
    return lambda: f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def start():
    """Starts cdf; the process's `record()` gives its next line of JSON."""
    started = []

    def run(*words):
        process = subprocess.Popen([*CDF, *map(str, words)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        lines = queue.Queue()
        threading.Thread(target=lambda: list(map(lines.put, process.stdout)), daemon=True).start()
        process.record = lambda: json.loads(lines.get(timeout=60))
        started.append(process)
        return process

    yield run
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def peer():
    with zmq.Context() as context:
        context.linger, context.rcvtimeo = 0, 60_000
        sockets = []
        yield lambda kind: sockets.append(context.socket(kind)) or sockets[-1]
        context.destroy()


def as_records(found):
    return json.loads(msgspec.json.encode(list(found)))


@pytest.mark.parametrize("first", ["publisher", "subscriber"])
def test_a_replay_loses_nothing_whichever_starts_first(start, new_address, recording, first):
    address = new_address()
    commands = {
        "publisher": ["stream", recording, "--publish", address, "--speed", "inf"],
        "subscriber": ["log", address, "--format", "jsonl", "--once"],
    }
    processes = {}
    for name in sorted(commands, key=lambda name: name != first):
        processes[name] = start(*commands[name])
        assert address in processes[name].stderr.readline()
    assert [processes["subscriber"].record() for _ in range(5)] == as_records(cdf.find_bearings(recording))
    assert [process.wait(60) for process in processes.values()] == [0, 0]


def test_a_subscriber_outlives_its_publishers(start, new_address, recording):
    address = new_address()
    logger = start("log", address, "--format", "jsonl")
    demo = start("stream", "demo", "--publish", address)
    assert logger.record()["frequency_hz"] == 121.5e6
    demo.kill()
    demo.wait()
    for _ in range(2):
        assert run_cdf("stream", recording, "--publish", address).returncode == 0
        while not (record := logger.record())["time"].startswith("2026-03-01"):
            pass
        assert [record, *(logger.record() for _ in range(4))] == as_records(cdf.find_bearings(recording))


def test_subscribers_come_and_go_in_mid_stream(start, new_address, recording):
    address = new_address()
    start("stream", recording, "--loop", "--publish", address)
    for _ in range(2):
        logger = start("log", address, "--format", "jsonl")
        records = [logger.record() for _ in range(7)]
        logger.kill()
        assert [record["bearing_deg"] for record in records] == pytest.approx([100] * 7, abs=1)


def test_a_plain_subscriber_reads_the_documented_iq_frame(start, new_address, recording, peer):
    address = new_address()
    start("stream", recording, "--publish", address)
    subscriber = peer(zmq.SUB)
    subscriber.subscribe(b"cdf.iq")
    subscriber.connect(address)
    (_, _, first), (topic, header, second) = subscriber.recv_multipart(), subscriber.recv_multipart()
    expected = {"version": 1, "index": len(first) // 2, "sample_rate_hz": 256e3, "centre_hz": 121.46e6}
    expected |= {"datatype": "cu8", "channels": 1, "time": "2026-03-01T12:00:00.020000Z"}
    assert topic == b"cdf.iq"
    assert expected.items() <= json.loads(header).items()
    assert recording.with_suffix(".sigmf-data").read_bytes().startswith(first + second)


def test_a_plain_publisher_is_understood_and_its_rubbish_dropped(start, new_address, recording, peer):
    address = new_address()
    publisher = peer(zmq.XPUB)
    publisher.bind(address)
    logger = start("log", address, "--array", "earp-vhf", "--frequency", "121.5M", "--format", "jsonl", "--once")
    publisher.recv()
    header = {"version": 1, "index": 0, "sample_rate_hz": 256e3, "centre_hz": 121.46e6, "datatype": "cu8"}
    publisher.send_multipart([b"cdf.iq", json.dumps(header | {"version": 2}).encode(), b""])
    publisher.send_multipart([b"cdf.iq", b"\x80\x04N."])
    publisher.send_multipart(
        [b"cdf.iq", json.dumps(header).encode(), recording.with_suffix(".sigmf-data").read_bytes()]
    )
    publisher.send_multipart([b"cdf.end", b'{"version": 1}'])
    assert logger.record()["bearing_deg"] == pytest.approx(100, abs=0.5)
    assert logger.wait(60) == 0
    assert "version 2" in logger.stderr.read()


def test_bearings_are_published_and_can_be_logged_elsewhere(start, new_address, peer):
    address = new_address()
    start("log", "demo", "--publish", address.rpartition(":")[2], "--format", "jsonl")
    subscriber = peer(zmq.SUB)
    subscriber.subscribe(b"cdf.bearings")
    subscriber.connect(address)
    while not (report := json.loads(subscriber.recv_multipart()[1]))["bearings"]:
        pass
    assert (report["version"], report["lock"], report["bearings"][0]["frequency_hz"]) == (1, "locked", 121.5e6)
    assert start("log", address, "--format", "jsonl").record()["frequency_hz"] == 121.5e6


def test_an_address_in_use_is_refused(new_address, peer):
    address = new_address()
    peer(zmq.PUB).bind(address)
    done = run_cdf("stream", "demo", "--publish", address)
    assert done.returncode == 2
    assert "in use" in done.stderr


def test_a_bare_port_and_the_default_are_loopback():
    assert full_address("5000") == "tcp://127.0.0.1:5000"
    assert "tcp://127.0.0.1:19470)" in run_cdf("stream", "--help").stdout


def test_dropped_frames_are_a_gap_and_the_bearings_stay_true(method):
    source = SceneSource(scene(emitter(), duration_s=1))
    received = [frames.decode(frames.encode(block)) for block in source.blocks(source.info)]
    found = bearings(received[4:10] + received[15:], method=method)
    assert sum("gap" in bearing.flags for bearing in found) == 1
    assert len(trusted(found)) >= 5
    assert worst_deg(found, 100) < 0.5


def test_a_later_stream_that_does_not_suit_is_skipped_with_a_note():
    good = list(SceneSource(scene(emitter())).events())
    bare = [Block(msgspec.structs.replace(block.info, array=None), block.index, block.data) for block in good[:-1]]
    heard = reports([*good, *bare, *good])
    assert [len(report.bearings) for report in heard] == [1, 1, 1, 0, 1, 1, 1]
    assert "--array" in heard[3].notes[0]


def test_stopping_a_live_publisher_ends_its_stream(start, new_address):
    address = new_address()
    demo, logger = start("stream", "demo", "--publish", address), start("log", address, "--format", "jsonl", "--once")
    logger.record()
    demo.terminate()
    assert (demo.wait(30), logger.wait(30)) == (0, 0)


json_values = st.none() | st.integers() | st.floats() | st.text(max_size=9) | st.lists(st.integers(), max_size=3)


@settings(max_examples=200)
@given(st.data(), json_values, st.binary(max_size=9))
def test_a_mangled_frame_is_read_or_refused_and_nothing_else(data, value, payload):
    info = SceneSource(scene()).info
    events = [Block(info, 0, np.zeros((2, 1, 2), np.uint8)), Report(offset_s=0, duration_s=1, lock="locked"), End()]
    topic, header, *rest = frames.encode(data.draw(st.sampled_from(events)))
    fields = json.loads(header)
    fields[data.draw(st.sampled_from(sorted(fields)))] = value
    try:
        event = frames.decode([topic, json.dumps(fields).encode(), *([payload] if rest else [])])
    except frames.FrameError as error:
        assert str(error)
    else:
        assert frames.encode(event)[0] == topic
