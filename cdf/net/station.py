"""The pipeline on a thread of its own, publishing its reports for a console in the same process."""

import threading
import traceback
import uuid
from collections.abc import Generator
from contextlib import closing

from cdf.errors import InputError
from cdf.net.sockets import Publisher
from cdf.pipeline import Pipeline
from cdf.stream import Event, Idle


class Station:
    def __init__(self, name: str, events: Generator[Event, None, None], pipeline: Pipeline) -> None:
        self.name = name
        self.address = f"inproc://bearings-{uuid.uuid4().hex}"
        self.error: str | None = None  # why it stopped early
        self._events = events
        self._pipeline = pipeline
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="cdf station", daemon=True)

    def start(self) -> None:
        """Samples start to flow once a console has subscribed."""
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=5)

    def _run(self) -> None:
        with closing(Publisher(self.address)) as publisher, closing(self._events):
            while not (self._stopping.is_set() or publisher.has_subscriber(0.05)):
                pass
            try:
                for event in self._pipeline.run(self._until_stopped()):
                    if not isinstance(event, Idle):
                        publisher.send(event)
            except InputError as error:
                self.error = str(error)
            except Exception as error:  # a frozen pointer must not pass for a live one
                traceback.print_exc()
                self.error = f"internal error: {error!r}"
            self._stopping.wait()  # closing now would discard what the console has yet to read

    def _until_stopped(self) -> Generator[Event, None, None]:
        for event in self._events:
            if self._stopping.is_set():
                return
            yield event
