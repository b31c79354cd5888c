"""Work on the disk that a live source must not wait for."""

import logging
import queue
import threading
from collections.abc import Callable

from cdf.base.errors import InputError

_PATIENCE_S = 5.0  # for a stalled disk, once told to stop
_log = logging.getLogger("cdf")


class Errands:
    """Done in order: by a thread if the source is `live`, and else at once, so that a recording loses nothing."""

    def __init__(self, name: str, live: bool) -> None:
        self._name, self._live = name, live
        self._waiting: queue.SimpleQueue[tuple[Callable[[], object], int] | None] = queue.SimpleQueue()
        self._given = self._done = 0  # each is changed by one thread alone
        self._thread: threading.Thread | None = None
        self._complaint = ""

    @property
    def backlog(self) -> int:
        """The sum of the sizes of those that are not done yet."""
        return self._given - self._done

    def put(self, errand: Callable[[], object], size: int = 0) -> None:
        if not self._live:
            errand()
            return
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name=f"cdf {self._name}", daemon=True)
            self._thread.start()
        self._given += size
        self._waiting.put((errand, size))

    def close(self, hurried: bool) -> None:
        if self._thread:
            self._waiting.put(None)
            self._thread.join(_PATIENCE_S if hurried else None)
            if self._thread.is_alive():
                _log.warning("the last of the %s could not be written in time", self._name)

    def _run(self) -> None:
        for errand, size in iter(self._waiting.get, None):
            try:
                errand()
            except Exception as error:  # the bearings go on, and the next errand may fare better
                cause = str(error) if isinstance(error, InputError) else f"internal error in {self._name}: {error!r}"
                if cause.rpartition(":")[2] != self._complaint:  # the same cause is told once, whichever file it was
                    _log.warning("%s (the bearings go on)", cause)
                self._complaint = cause.rpartition(":")[2]
            self._done += size
