"""Keeping subscribers to a few topics each. ZeroMQ stores all that it is sent, for as long as the sender stays."""

import logging
import socket
from collections import Counter
from contextlib import suppress

import zmq

MOST_TOPICS = 64  # for one connection; cdf has three
MOST_TOPIC_BYTES = 512  # of anything that a subscriber sends, which must leave room for CURVE's handshake
_MOST_AT_ONCE = 2000
_log = logging.getLogger("cdf")


class Subscriptions:
    def __init__(self, publisher: "zmq.Socket[bytes]") -> None:
        """Before it is bound."""
        self._socket = publisher
        publisher.maxmsgsize = MOST_TOPIC_BYTES
        # With a longer queue ZeroMQ would take in a whole flood before it let us look. A key takes up one place.
        publisher.rcvhwm = 2
        self._owners: dict[bytes, int] = {}  # the connection that first asked for each topic
        self._counts: Counter[int] = Counter()
        self._has_warned = False

    def review(self) -> None:
        """Reads ZeroMQ's notices, which would otherwise pile up, and hangs up on whoever has asked for too much."""
        for _ in range(_MOST_AT_ONCE):
            if not self._socket.poll(0):
                return
            notice = self._socket.recv(copy=False)
            kind, topic = notice.bytes[:1], notice.bytes[1:]
            if kind == b"\0" and topic in self._owners:
                self._counts[self._owners.pop(topic)] -= 1
            elif kind == b"\1" and topic not in self._owners:
                with suppress(zmq.ZMQError):  # one inside this process has no connection
                    self._note(topic, int(notice.get(zmq.SRCFD)))

    def _note(self, topic: bytes, connection: int) -> None:
        self._owners[topic] = connection
        self._counts[connection] += 1
        if self._counts[connection] <= MOST_TOPICS:
            return
        self._owners = {topic: owner for topic, owner in self._owners.items() if owner != connection}
        del self._counts[connection]
        with suppress(OSError), socket.socket(fileno=socket.dup(connection)) as copy:
            copy.shutdown(socket.SHUT_RDWR)
        if not self._has_warned:
            self._has_warned = True
            _log.warning("a subscriber asked for over %d topics, and is cut off whenever it does", MOST_TOPICS)
