"""The one source behind every container: stretches of samples at known places in a file."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

from cdf.base.errors import InputError, file_errors
from cdf.model.pose import Pose
from cdf.model.settings import Settings
from cdf.model.stream import Block, CountLoss, End, Event, Source, StreamInfo

_log = logging.getLogger("cdf")


class Bytes(Protocol):
    def seek(self, position: int, /) -> int: ...
    def read(self, size: int, /) -> bytes: ...


@dataclass(frozen=True)
class Data:
    """Where the samples are kept. `open` reports its own failures as `InputError`."""

    name: str
    size: int
    open: Callable[[], AbstractContextManager[Bytes]]


def data_file(path: Path) -> Data:
    @contextmanager
    def opened() -> Iterator[Bytes]:
        with file_errors("read", path), path.open("rb") as file:
            yield file

    with opened():
        return Data(str(path), path.stat().st_size, opened)


@dataclass(frozen=True)
class Packing:
    """How stored bytes become the stream's datatype, where SigMF has no name for them as they are."""

    sample_bytes: int
    widen: Callable[[bytes], bytes] = bytes

    def unpack(self, info: StreamInfo, raw: bytes) -> NDArray[Any]:
        return info.unpack(self.widen(raw))


@dataclass(frozen=True, slots=True)
class Part:
    """Consecutive samples of one stream, stored together."""

    info: StreamInfo
    index: int
    position: int  # in bytes
    count: int
    uncounted: bool = False
    pose: Pose | None = None
    gain_db: float | None = None
    gain_changing: bool = False
    settings: Settings | None = None

    @property
    def stop(self) -> int:
        return self.index + self.count


class Recording(Source):
    info: StreamInfo

    def __init__(
        self, path: Path, data: Data, parts: Sequence[Part], packing: Packing | None = None, notes: Sequence[str] = ()
    ) -> None:
        self._parts = [part for part in parts if part.count > 0]
        if not self._parts:
            raise InputError(f"{data.name} is empty: it holds no samples")
        self.name = path.name
        self.info, self.settings = self._parts[0].info, self._parts[0].settings
        self.start_s = min(part.index for part in self._parts) / self.info.sample_rate_hz
        self.duration_s = max(part.stop for part in self._parts) / self.info.sample_rate_hz - self.start_s
        self.data = data
        self.notes = list(notes)  # held until it plays, so that a refusal stays one line
        self._packing = packing or Packing(self.info.sample_bytes)

    def events(self) -> Generator[Event, None, None]:
        return self.events_from(0)

    def events_from(self, start_s: float) -> Generator[Event, None, None]:
        while self.notes:
            _log.warning("%s", self.notes.pop(0))
        width, length = self._packing.sample_bytes, self.info.block_samples
        with self.data.open() as file:
            for part, skipped, uncounted in self._parts_from(start_s * self.info.sample_rate_hz):
                file.seek(part.position + skipped * width)
                for done in range(skipped, part.count, length):
                    size = min(length, part.count - done) * width
                    raw = file.read(size)
                    if len(raw) < size:
                        raise InputError(f"{self.data.name} was truncated while it was being read")
                    yield Block(
                        part.info,
                        part.index + done,
                        self._packing.unpack(part.info, raw),
                        uncounted=uncounted and done == skipped,
                        pose=part.pose,
                        gain_db=part.gain_db,
                        gain_changing=part.gain_changing,
                        settings=part.settings,
                    )
        yield End()

    def _parts_from(self, index: float) -> Iterator[tuple[Part, int, bool]]:
        """The first part to reach `index` and all after it, each with the samples to skip and its `uncounted`."""
        count, parts = CountLoss(), iter(self._parts)
        for part in parts:
            count.follow(part.info, part.index, part.stop, part.uncounted)
            if part.stop > index + 0.5:
                yield part, round(max(0, index - part.index)), count.lost
                break
        for part in parts:
            yield part, 0, part.uncounted


def whole_samples(name: str, size: int, sample_bytes: int, notes: list[str]) -> int:
    """How many samples fit in a file that promises no length, and may have been stopped anywhere."""
    count, spare = divmod(size, sample_bytes)
    if spare:
        notes.append(f"{name} ends part-way through a sample; it was cut short, or its datatype is wrong")
    return count
