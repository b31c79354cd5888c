"""How strong each signal has been of late, which tells a hunter whether it is getting nearer."""

from collections import deque
from dataclasses import dataclass
from statistics import median

from cdf.model.records import Bearing, subject

HOLD_S = 10.0
_LATELY_S = 1.0
_FLOOR_DBFS = -100.0
_INPUT_FLOOR_DBFS = -130.0  # the same, at a receiver's usual gain
_STEADY_DB = 1.5
_MOST_SIGNALS, _MOST_WINDOWS = 1000, 5000


@dataclass(frozen=True)
class Level:
    now_dbfs: float
    peak_dbfs: float
    change_db: float | None  # of the last second, against those before it; None until there are some
    is_at_input: bool = False  # the receiver's gain has been taken off

    @property
    def floor_dbfs(self) -> float:
        """Of a meter's scale, which ends at 0 dBFS."""
        return _INPUT_FLOOR_DBFS if self.is_at_input else _FLOOR_DBFS

    @property
    def trend(self) -> int:
        """1 if it is rising, -1 if it is falling, and 0 if it is steady or not known yet."""
        if self.change_db is None or abs(self.change_db) < _STEADY_DB:
            return 0
        return 1 if self.change_db > 0 else -1

    def share(self, level_dbfs: float) -> float:
        """How far along the scale that is."""
        return min(1.0, max(0.0, 1 - level_dbfs / self.floor_dbfs))

    def described(self, held: bool) -> str:
        parts = ["Input " * self.is_at_input + f"{self.now_dbfs:.0f} dBFS", f"peak {self.peak_dbfs:.0f}"]
        if self.change_db is not None and not held:
            way = "↑ rising" if self.trend > 0 else "↓ falling"
            parts.append(f"{way} {abs(self.change_db):.0f} dB" if self.trend else "steady")
        return "  ·  ".join(parts).replace("-", "−")


class Levels:
    def __init__(self) -> None:
        self._heard: dict[float | None, deque[tuple[float, float]]] = {}  # seconds and dBFS; the latest signal last
        self._is_at_input = False

    def add(self, at_s: float, bearing: Bearing) -> None:
        """Of several transmitters on a channel, the first stands for it. Not while the gain is changing."""
        if bearing.level_dbfs is None:
            return
        if self._is_at_input != (bearing.input_dbfs is not None):  # the two scales cannot be compared
            self._is_at_input, self._heard = not self._is_at_input, {}
        heard = self._heard.pop(subject(bearing), None) or deque(maxlen=_MOST_WINDOWS)
        self._heard[subject(bearing)] = heard
        if not heard or heard[-1][0] != at_s:
            heard.append((at_s, bearing.level_dbfs if bearing.input_dbfs is None else bearing.input_dbfs))
        while heard[0][0] < at_s - HOLD_S:
            heard.popleft()
        if len(self._heard) > _MOST_SIGNALS:
            del self._heard[next(iter(self._heard))]

    def of(self, bearing: Bearing) -> Level | None:
        """As it was when this bearing's channel or signal was last heard."""
        if not (heard := self._heard.get(subject(bearing))):
            return None
        last_s, now_dbfs = heard[-1]
        late_dbfs = [level_dbfs for at_s, level_dbfs in heard if last_s - at_s < _LATELY_S]
        early_dbfs = [level_dbfs for at_s, level_dbfs in heard if last_s - at_s >= _LATELY_S]
        change_db = median(late_dbfs) - median(early_dbfs) if early_dbfs else None
        return Level(now_dbfs, max(late_dbfs + early_dbfs), change_db, self._is_at_input)
