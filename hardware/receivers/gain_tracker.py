"""`--gain track`: the gain that suits the samples. It comes down at once, and goes up only after a longer look.

Levels are the upper quartile of the envelope in each 10 ms. A spark is too brief to move that, and a tag's pulse is
not. They are kept as at the receiver's input, so that what was heard at one gain still counts at another.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cdf.model.stream import Block

_SLICE_S = 0.01  # the shortest pulses of tags; a quarter of it is far longer than a spark
_SLICE_SAMPLES = 256  # that are looked at, which gives the quartile of noise to half a decibel
_MOST_DC = 0.1  # of full scale; a receiver's own line at the centre is smaller, and says nothing of the gain
_FAINTEST = 1e-5  # of full scale, for samples that are all alike

_HIGH_DBFS = -7.0  # noise and speech begin to clip 1 dB above this, and a steady carrier 7 dB above
_AIM_DBFS = -16.0  # so a signal must rise 9 dB before the next step down
_ROOM_DB = 6.0  # under the aim, before a step up; with the 9 dB above it, ordinary fading changes nothing
_AMPLE_DBFS = -28.0  # 20 dB over an 8-bit converter's own noise; more than the usual gain would only make spurs
_LEAST_RISE_DB = 2.0  # a smaller one is not worth the moment for which the gain is unknown

_SPELL_S = 0.5  # levels are remembered this coarsely
_STEADY_HOLD_S = 1.5  # for a signal that fades and is not keyed, which must not be lost in the converter's noise
_HOLD_S = 6.0  # for one that is keyed: longer than the pause between the pulses of the slowest tags
_LONGEST_PAUSE_S = 60.0  # that is waited out; in a longer one, weaker transmitters deserve the gain
_PATIENCE = 1.5  # times a pause that has been seen, since a keyed signal is not always regular
_KEYED_DB = 10.0  # from one slice to the next but one; noise, and a signal that only fades, vary less


class _Spell(NamedTuple):
    end_s: float
    loudest_db: float
    is_keyed: bool  # a signal came or went in it


class GainTracker:
    def __init__(self, usual_db: float) -> None:
        self.wanted_db = self._usual_db = usual_db
        self.needs_attenuator = False  # until the signal has been well down for a while
        self._unsliced: NDArray[np.complex64] = np.empty(0, np.complex64)
        self._gain_db: float | None = None  # of those
        self._now_s = 0.0  # of the signal that has been looked at
        self._hold_s = _HOLD_S
        self._fresh_db: list[float] = []  # since the last spell
        self._latest_db: deque[float] = deque(maxlen=2)
        self._is_keyed = False
        self._spells: deque[_Spell] = deque(maxlen=math.ceil(_PATIENCE * _LONGEST_PAUSE_S / _SPELL_S) + 1)

    def hear(self, block: Block, gain_db: float, steps_db: Sequence[float]) -> None:
        """Samples that were all taken at this gain, and the gains that there are, in rising order."""
        if gain_db != self._gain_db:
            if self._gain_db is not None and gain_db > self._gain_db:  # the converter's noise would seem to drop
                self._latest_db.clear()
            self._gain_db, self._unsliced = gain_db, self._unsliced[:0]
        if not (levels_db := [level_dbfs - gain_db for level_dbfs in self._levels_dbfs(block)]):
            return
        self._now_s += len(levels_db) * _SLICE_S
        if max(levels_db) + gain_db > _HIGH_DBFS:
            self._lower(max(levels_db), gain_db, steps_db)
        for level_db in levels_db:
            self._is_keyed |= any(abs(level_db - old_db) > _KEYED_DB for old_db in self._latest_db)
            self._latest_db.append(level_db)
        self._fresh_db += levels_db
        if len(self._fresh_db) * _SLICE_S >= _SPELL_S:
            self._spells.append(_Spell(self._now_s, max(self._fresh_db), self._is_keyed))
            self._fresh_db, self._is_keyed = [], False
            self._raise(gain_db, steps_db)

    def _lower(self, level_db: float, gain_db: float, steps_db: Sequence[float]) -> None:
        """A clipped signal is louder than it looks, so that may take two or three steps."""
        self.needs_attenuator |= gain_db <= steps_db[0]
        self.wanted_db = _at_most(_AIM_DBFS - level_db, steps_db)
        # If as loud a signal has been here before, it is keyed, and the gain should not have gone up in its pause.
        ends_s = [spell.end_s for spell in self._spells if spell.loudest_db + gain_db > _HIGH_DBFS]
        if ends_s and (pause_s := self._now_s - ends_s[-1]) <= _LONGEST_PAUSE_S:
            self._hold_s = max(self._hold_s, _PATIENCE * pause_s)

    def _raise(self, gain_db: float, steps_db: Sequence[float]) -> None:
        if self._now_s < _HOLD_S:
            return
        quiet_s = self._now_s - max((spell.end_s for spell in self._spells if spell.is_keyed), default=-math.inf)
        if quiet_s == math.inf:  # all that was keyed has been forgotten
            self._hold_s = _HOLD_S
        hold_s = self._hold_s if quiet_s < self._hold_s else _STEADY_HOLD_S
        loudest_db = max(spell.loudest_db for spell in self._spells if spell.end_s > self._now_s - hold_s)
        self.needs_attenuator &= loudest_db + steps_db[0] > _AIM_DBFS
        step_db = _at_most(min(_AIM_DBFS - loudest_db, max(self._usual_db, _AMPLE_DBFS - loudest_db)), steps_db)
        if loudest_db + gain_db < _AIM_DBFS - _ROOM_DB and step_db >= gain_db + _LEAST_RISE_DB:
            self.wanted_db = step_db

    def _levels_dbfs(self, block: Block) -> list[float]:
        stride = max(1, round(block.info.sample_rate_hz * _SLICE_S / _SLICE_SAMPLES))
        length = round(block.info.sample_rate_hz * _SLICE_S / stride)
        some: NDArray[Any] = np.ascontiguousarray(block.data[-block.index % stride :: stride, 0])
        parts = np.nan_to_num(block.info.format.to_float(some)).clip(-1, 1)
        iq = np.concatenate([self._unsliced, parts.view(np.complex64)[:, 0]])
        whole = len(iq) // length * length
        slices, self._unsliced = iq[:whole].reshape(-1, length), iq[whole:]
        means = slices.mean(axis=1, keepdims=True)
        envelopes = np.abs(slices - means * (_MOST_DC / np.maximum(np.abs(means), _MOST_DC)))
        quartiles = np.partition(envelopes, place := 3 * length // 4, axis=1)[:, place]
        return [20 * math.log10(max(quartile, _FAINTEST)) for quartile in quartiles.tolist()]


def _at_most(gain_db: float, steps_db: Sequence[float]) -> float:
    return max((step_db for step_db in steps_db if step_db <= gain_db), default=steps_db[0])
