"""A second core for the replay of a band: it searches each window while the first core measures an earlier one."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

from cdf.dsp.report.finder import Finder, Timed


@cache
def _worker() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "cdf-search")


class Ahead:
    """Windows come out in the order that they went in, with the timing's notes on each."""

    def __init__(self) -> None:
        self._waiting: list[tuple[Future[Timed], list[str]]] = []

    def put(self, finder: Finder, timed: Timed, notes: list[str]) -> None:
        self._waiting.append((_worker().submit(finder.search, timed), notes))

    def take(self, leave: int) -> Iterator[tuple[Timed, list[str]]]:
        """All but the latest few."""
        while len(self._waiting) > leave:
            searching, notes = self._waiting.pop(0)
            yield searching.result(), notes
