"""Private streams, and peers that misbehave."""

import json
import stat
import subprocess
from contextlib import ExitStack, closing

import pytest
import zmq

from cdf.base.errors import InputError
from cdf.model.records import Report
from cdf.net import frames, sockets
from cdf.net.keys import load_key, write_keys
from cdf.net.sockets import Publisher, Subscriber
from support import CDF, free_port, posix_only, run_cdf, wait_for

REPORT = Report(offset_s=0, duration_s=0.1, lock="locked")


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


def test_a_private_replay_reaches_the_holder_of_the_key(tmp_path, recording, address):
    assert run_cdf("keys", tmp_path / "club").returncode == 0
    words = ["stream", recording, "--publish", address, "--publish-key", tmp_path / "club.publisher.key"]
    with subprocess.Popen([*CDF, *map(str, words)], stderr=subprocess.DEVNULL) as publisher:
        try:
            done = run_cdf("log", address, "--key", tmp_path / "club.subscriber.key", "--once", "--format", "jsonl")
            assert publisher.wait(60) == 0
        finally:
            publisher.kill()
    assert [json.loads(line)["bearing_deg"] for line in done.stdout.splitlines()] == pytest.approx([100] * 5, abs=1)


@pytest.mark.parametrize("stranger", ["no key", "another pair", "the publisher's public key"])
def test_a_peer_without_the_key_gets_nothing_and_starts_nothing(tmp_path, address, stack, stranger, caplog):
    publishers, subscribers = write_keys(tmp_path / "club")
    _, theirs = write_keys(tmp_path / "other")
    if stranger == "the publisher's public key":
        known, wrong = (load_key(path, "subscriber", address).peer for path in (subscribers, theirs))
        theirs.write_text(theirs.read_text().replace(wrong, known))
    publisher = stack(Publisher(address, lossless=True, key_path=publishers))
    outsider = stack(Subscriber(address, None if stranger == "no key" else theirs))

    def is_refused():
        assert not publisher.has_subscriber(0)  # which is what starts a replay
        publisher.send(REPORT)
        assert outsider.receive(10) != REPORT
        return "does not accept us" in caplog.text

    wait_for(is_refused)
    member = stack(Subscriber(address, subscribers))
    wait_for(lambda: publisher.send(REPORT) or member.receive(10) == REPORT)
    assert outsider.receive(50) != REPORT
    assert outsider.dropped == 0


def test_a_subscriber_with_a_key_takes_nothing_from_a_publisher_without(tmp_path, address, stack, caplog):
    impostor = stack(Publisher(address))
    member = stack(Subscriber(address, write_keys(tmp_path / "club")[1]))

    def is_refused():
        impostor.send(REPORT)
        assert member.receive(10) != REPORT
        return "does not accept us" in caplog.text

    wait_for(is_refused)


def test_an_oversized_frame_is_dropped_and_counted_and_the_stream_goes_on(address, stack, caplog):
    with zmq.Context() as context, context.socket(zmq.XPUB) as peer:
        peer.linger = 0
        peer.bind(address)
        subscriber = stack(Subscriber(address))

        def flows():
            peer.send_multipart(frames.encode(REPORT))
            return subscriber.receive(10) == REPORT

        wait_for(flows)
        peer.send_multipart([b"cdf.iq", b"{}", bytes(frames.MAX_PART_BYTES + 1000)])
        wait_for(lambda: subscriber.receive(10) and subscriber.dropped)
        wait_for(flows)
    assert subscriber.dropped == 1
    assert "over 16 MiB" in caplog.text


def test_a_publisher_that_restarts_is_no_dropped_frame(address, stack):
    subscriber = stack(Subscriber(address))
    for _ in range(3):
        with closing(wait_for(lambda: bound(address))) as publisher:
            wait_for(lambda: publisher.send(REPORT) or subscriber.receive(10) == REPORT)
        for _ in range(8):
            subscriber.receive(100)
    assert subscriber.dropped == 0


def bound(address):
    try:
        return Publisher(address)
    except InputError:  # the last one's port is not free yet
        return None


def test_publishing_beyond_loopback_with_no_key_warns(address, stack, caplog, monkeypatch):
    stack(Publisher(address))
    assert caplog.text == ""
    monkeypatch.setattr(sockets, "is_loopback", lambda host: False)
    stack(Publisher(str(free_port())))
    assert "anyone who can reach" in caplog.text


@posix_only
def test_keys_are_private_and_never_overwritten(tmp_path):
    paths = write_keys(tmp_path / "club")
    assert [stat.S_IMODE(path.stat().st_mode) for path in paths] == [0o600] * 2
    paths[0].unlink()
    with pytest.raises(InputError, match="exists"):
        write_keys(tmp_path / "club")
    assert not paths[0].exists()


def test_the_wrong_key_file_is_named(tmp_path, address):
    publishers, _ = write_keys(tmp_path / "club")
    with pytest.raises(InputError, match="is the publisher's key; give the subscriber's"):
        Subscriber(address, publishers)
    publishers.write_text(publishers.read_text().replace('secret = "', 'secret = "0'))
    with pytest.raises(InputError, match="secret"):
        Publisher(address, key_path=publishers)
