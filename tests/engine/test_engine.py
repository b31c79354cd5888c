"""The one run loop, behind each of its faces."""

import json
import socket
from contextlib import closing

import pytest

import cdf
from cdf.base.errors import InputError
from cdf.engine.backend.client import Backend
from cdf.engine.backend.messages import Open
from cdf.engine.engine import Engine
from cdf.model.records import Report
from cdf.model.settings import OutputOptions, Settings, SourceOptions
from cdf.net.sockets import Subscriber
from cdf.outputs.output import Output
from cdf.sim.source import SceneSource
from support import emitter, fetch, free_port, run_cdf, scene, wait_for


def test_the_console_the_command_and_the_library_give_the_same_records_and_the_console_feeds_too(recording):
    log, port = recording.with_name("log.jsonl"), free_port()
    with socket.socket(type=socket.SOCK_DGRAM) as tak, closing(Backend(threaded=True)) as backend:
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(60)
        outputs = OutputOptions(files=(log,), kraken=str(port), cot=f"127.0.0.1:{tak.getsockname()[1]}")
        backend.send(Open(str(recording), SourceOptions(position="51.5,-0.1"), outputs=outputs))
        backend.wait_until_open()
        with closing(Subscriber(backend.status.address)):
            wait_for(lambda: backend.receive() is not None and backend.status.ended)
        assert b"51.5000000" in tak.recv(10_000)
        assert float(fetch(port, "/DOA_value.html").split(b",")[1]) == pytest.approx(100, abs=1)
    assert log.read_text() == run_cdf("log", recording, "--position", "51.5,-0.1", "--format", "jsonl").stdout
    found = cdf.find_bearings(recording, position=(51.5, -0.1))
    assert [b.bearing_deg for b in found] == [json.loads(line)["bearing_deg"] for line in log.read_text().splitlines()]


class Full(Output):
    def take(self, event):
        if isinstance(event, Report):
            raise InputError("the disk is full")


def test_an_output_that_fails_ends_the_run_unless_someone_is_there_to_be_told():
    said = []
    watched, alone = (Engine(SceneSource(scene(emitter())), Settings(), complain=to) for to in (said.append, None))
    for engine in (watched, alone):
        engine.add([("logging", Full())])
    assert sum(isinstance(event, Report) for event in watched.run()) == 3
    assert said == ["logging has stopped: the disk is full"]
    with pytest.raises(InputError, match="full"):
        list(alone.run())


def test_the_library_refuses_a_keyword_that_it_does_not_have(recording):
    with pytest.raises(TypeError, match="windows"):
        cdf.find_bearings(recording, windows=1)
