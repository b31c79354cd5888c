"""Real GNU Radio flowgraphs, and a plain socket for what they cannot be made to do on cue."""

import socket
import struct
import subprocess
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from cdf.base.errors import InputError
from cdf.model.stream import Block
from cdf.sim.source import SceneSource
from cdf_hardware.receivers.pmt import read_header
from stand_ins import HERE, PATIENCE_S, listening, receiver
from support import BLANK, CHANNEL_HZ, emitter, scene, trusted, unavailable

PYTHON = "/usr/bin/python3"
RATE_HZ = 256e3


def simulated(**more):
    """0.6 s, which is whole cycles of the switch and of the carrier, so that it can be played over and over."""
    made = scene(emitter(), receiver={"datatype": "cf32_le"}, duration_s=more.pop("duration_s", 0.6), **more)
    source = SceneSource(made)
    return made.array, np.concatenate([block.data for block in source.blocks(source.info)])


def flowgraph_source(address, array, **more):
    options = {"sample_rate_hz": RATE_HZ, "centre_hz": CHANNEL_HZ - 40e3} | more
    return receiver(address.replace("tcp", "gnuradio"), array, (CHANNEL_HZ,), **options)


@pytest.fixture(scope="module")
def gnuradio():
    with suppress(OSError):
        if subprocess.run([PYTHON, "-c", "import gnuradio"], capture_output=True, check=False).returncode == 0:
            return
    unavailable("needs Debian's gnuradio")


@pytest.fixture
def flowgraph(gnuradio, tmp_path):
    @contextmanager
    def running(data, kind, tags, key="", address="tcp://127.0.0.1:*"):
        data.tofile(tmp_path / "iq")
        command = [PYTHON, HERE / "flowgraph.py", tmp_path / "iq", str(RATE_HZ), address, kind, str(tags), key]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, text=True, env={"HOME": str(tmp_path)}, **pipes) as graph:
            try:
                yield next(line.strip() for line in graph.stdout if line.startswith("tcp://"))
            finally:
                graph.kill()

    return running


@pytest.mark.parametrize(("kind", "key"), [("pub", "iq"), ("push", "")])
def test_without_tags_an_all_off_slot_gives_the_count(flowgraph, kind, key):
    array, data = simulated(plan=BLANK, duration_s=0.54)
    with flowgraph(data, kind, False, key) as address, listening(flowgraph_source(address, array), 100) as heard:
        heard.trusted(7)
    assert heard.reports[-1].lost_samples == 0


def test_without_tags_a_clocked_switch_is_relative(flowgraph, caplog):
    array, data = simulated()
    with flowgraph(data, "pub", False) as address:
        with listening(flowgraph_source(address, array), 100, array=array) as heard:
            heard.until(lambda: len(heard.bearings) >= 4)
        assert not trusted(heard.bearings)
        assert "Pass Tags" in caplog.text
        with listening(flowgraph_source(address, array), 100, array=array, known_bearing_deg=104) as heard:
            heard.trusted()


@pytest.mark.parametrize("kind", ["pub", "push"])
def test_tags_keep_a_clocked_count_for_a_late_joiner_and_across_a_restart(flowgraph, kind):
    """The flowgraph also tags the stream with a value of every type."""
    array, data = simulated()
    with ExitStack() as first_run:
        address = first_run.enter_context(flowgraph(data, kind, True))
        time.sleep(0.3)
        with listening(flowgraph_source(address, array), 100) as heard:
            heard.trusted(7)
            first_run.close()
            with flowgraph(data, kind, True, address=address):
                heard.flagged("gap")
                heard.trusted()
    assert {flag for bearing in heard.bearings for flag in bearing.flags} == {"gap"}
    offsets_s = [bearing.offset_s for bearing in heard.bearings]
    assert offsets_s == sorted(offsets_s)


def tagged(position, data, time_at=None):
    stamp = b"" if time_at is None else struct.pack("<Q", time_at) + b"\2\0\7rx_time" + b"\4" + bytes(8) + b"\1"
    return struct.pack("<HBQQ", 0x5FF0, 1, position, bool(stamp)) + stamp + data.tobytes()


@contextmanager
def pushing(messages):
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.linger, sink.sndtimeo = 0, PATIENCE_S * 1000
        port = sink.bind_to_random_port("tcp://127.0.0.1")
        thread = threading.Thread(target=lambda: [sink.send(message) for message in messages])
        thread.start()
        yield f"tcp://127.0.0.1:{port}"
        thread.join()


def test_a_dropped_message_is_counted_and_a_new_time_stamp_is_an_overflow():
    array, data = simulated(duration_s=1.0)
    messages = [
        tagged(0, data[:60_000], time_at=0),
        tagged(61_001, data[61_001:120_000]),
        tagged(120_000, np.concatenate([data[120_000:130_000], data[130_192:]]), time_at=130_000),  # 25 slots
    ]
    with pushing(messages) as address, listening(flowgraph_source(address, array), 100) as heard:
        heard.until(lambda: len(heard.bearings) >= 8)
    assert [bearing.flags for bearing in heard.bearings[:5]] == [(), (), ("gap",), (), ()]
    assert heard.reports[4].lost_samples == 1001
    assert "gap" in heard.bearings[5].flags
    assert all("relative" in bearing.flags for bearing in heard.bearings[5:])


def test_a_file_pushed_faster_than_real_time_loses_nothing():
    ramp = np.arange(20 * 256_000, dtype="<i4").view("<i2")
    with pushing(np.split(ramp, 100)) as address:
        source = flowgraph_source(address, None, datatype="cs16")
        with closing(source.events()) as events:
            blocks = (event for event in events if isinstance(event, Block))
            got = [next(blocks)]
            time.sleep(0.5)
            while got[-1].stop < len(ramp) // 2:
                got.append(next(blocks))
    assert np.array_equal(np.concatenate([block.data for block in got]).ravel(), ramp)


def test_a_short_flowgraph_that_starts_after_cdf_is_heard_to_its_end(caplog):
    array, data = simulated()
    with socket.socket() as holder, zmq.Context() as context:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))  # kept for this test, but not yet listened on
        address = f"tcp://127.0.0.1:{holder.getsockname()[1]}"

        def play():
            time.sleep(0.3)
            with context.socket(zmq.PUSH) as sink:
                sink.sndtimeo = sink.linger = PATIENCE_S * 1000
                sink.bind(address)
                for first in range(0, len(data), 512):
                    sink.send(tagged(first, data[first : first + 512]))

        with listening(flowgraph_source(address, array), 100) as heard:
            (thread := threading.Thread(target=play)).start()
            assert len(heard.trusted(6)) == 6
            heard.until(lambda: "the flowgraph has stopped" in caplog.text)
            thread.join()


def test_a_vector_of_two_carries_the_reference():
    array, data = simulated(plan={"sync": "reference"}, faults={"start_slot": 2.6})
    with pushing([data.tobytes()]) as address, listening(flowgraph_source(address, array), 100) as heard:
        assert len(heard.trusted(5)) == 5


def test_the_wrong_type_of_sample_is_named():
    with pushing([bytes(4002)]) as address:
        source = flowgraph_source(address, "earp-vhf")
        with pytest.raises(InputError, match="check --datatype"), listening(source) as heard:
            heard.trusted()


def test_a_socket_of_another_kind_is_refused(monkeypatch):
    monkeypatch.setattr("cdf_hardware.receivers.gnuradio._CONNECTING_S", 0.3)
    with zmq.Context() as context, context.socket(zmq.REP) as sink:
        source = flowgraph_source(f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}", "earp-vhf")
        with pytest.raises(InputError, match="start the flowgraph first"), listening(source) as heard:
            heard.trusted()


@settings(max_examples=200)
@given(st.integers(0, 3), st.binary(max_size=60) | st.lists(st.integers(0, 14), max_size=60).map(bytes))
def test_any_header_is_read_or_refused(count, rest):
    message = struct.pack("<HBQQ", 0x5FF0, 1, 77, count) + rest
    header = read_header(message)
    assert header is None or (header.position, len(header.tags), header.size <= len(message)) == (77, count, True)
    assert header is None or read_header(message[: header.size - 1]) is None
    assert header is not None or count > 0
