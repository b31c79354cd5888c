"""The open pages, and what each has yet to be sent. That is bounded, however slow a page is."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Literal

import msgspec

from cdf.web.access import Role

State = dict[str, Any]
Topic = Literal["hunt", "band", "sound"]
MOST_PAGES = 8  # of each role, so that those who watch cannot keep the driver out
MOST_QUEUED = 40  # two seconds of the waterfall and the sound


def event(name: str, content: object) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), msgspec.json.encode(content))


class Page:
    def __init__(self, name: str, role: Role, topics: frozenset[Topic]) -> None:
        self.name, self.role, self.topics = name, role, topics
        self.is_closed = False
        self.is_behind = True  # it needs the whole track
        self.changes: State = {}  # a newer value takes the place of one that was never sent
        self.queue: deque[bytes] = deque()
        self.woken = asyncio.Event()

    def put(self, message: bytes) -> None:
        if len(self.queue) >= MOST_QUEUED:
            self.queue.clear()
            self.is_behind = True
        self.queue.append(message)
        self.woken.set()

    def close(self) -> None:
        self.is_closed = True
        self.woken.set()

    def take(self, history: Callable[[], bytes]) -> bytes:
        """All that is waiting. It always has the station's clock, by which a page knows how old it is."""
        self.woken.clear()
        parts = [event("state", self.changes | {"at_s": round(time.monotonic(), 3)}), *self.queue]
        parts += [history()] if self.is_behind else []
        self.changes, self.is_behind = {}, False
        self.queue.clear()
        return b"".join(parts)


class Pages:
    def __init__(self) -> None:
        self._open: list[Page] = []
        self._states: dict[Topic, State] = {"hunt": {}, "band": {}, "sound": {}}

    def __iter__(self) -> Iterator[Page]:
        return iter(self._open.copy())

    def admit(self, page: Page) -> bool:
        """A page that comes back takes its old place, since a lost link never says goodbye."""
        for old in self:
            if page.name and (old.name, old.role) == (page.name, page.role):
                self.remove(old)
        if sum(each.role == page.role for each in self._open) >= MOST_PAGES:
            return False
        self._open.append(page)
        page.changes = {"role": page.role}
        for topic in page.topics:
            page.changes |= self._states[topic]
        return True

    def remove(self, page: Page) -> None:
        page.close()
        if page in self._open:
            self._open.remove(page)

    def want(self, topic: Topic) -> bool:
        return any(topic in page.topics for page in self._open)

    def show(self, topic: Topic, state: State) -> None:
        """Only the keys that have changed are sent."""
        shown = self._states[topic]
        changes = {key: value for key, value in state.items() if key not in shown or shown[key] != value}
        shown |= changes
        for page in self._open:
            if topic in page.topics:
                page.changes |= changes
                page.woken.set()

    def send(self, topic: Topic, name: str, content: object) -> None:
        message = event(name, content)
        for page in self._open:
            if topic in page.topics:
                page.put(message)
