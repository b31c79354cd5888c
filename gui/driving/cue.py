"""A short tune that says which way to turn. It needs only one loudspeaker, and uses two if there are."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.base.units import wrap

RATE_HZ = 48_000
_EVERY_S, _NOTE_S = 1.5, 0.09
_MIDDLE_HZ, _AHEAD_HZ, _BEHIND_HZ = 700.0, 1400.0, 260.0
_AHEAD_DEG, _BEHIND_DEG = 15.0, 135.0


def tune(from_ahead_deg: float) -> NDArray[np.float32]:
    """[sample, (left, right)]. Two notes rise for right and fall for left, by an octave at 90°."""
    turn_deg = wrap(from_ahead_deg, 360)
    if abs(turn_deg) <= _AHEAD_DEG:
        notes = [(_AHEAD_HZ, _NOTE_S)]
    elif abs(turn_deg) >= _BEHIND_DEG:
        notes = [(_BEHIND_HZ, 4 * _NOTE_S)]
    else:
        notes = [(_MIDDLE_HZ, _NOTE_S), (_MIDDLE_HZ * 2 ** (turn_deg / 90), 2 * _NOTE_S)]
    times_s = [np.arange(round(length_s * RATE_HZ)) / RATE_HZ for _, length_s in notes]
    sound = [np.sin(math.tau * hz * t) * np.hanning(len(t)) ** 0.5 for (hz, _), t in zip(notes, times_s, strict=True)]
    side = 0.6 * math.sin(math.radians(turn_deg))
    return np.asarray(0.4 * np.outer(np.concatenate(sound), [1 - side, 1 + side]), np.float32)


class Cue:
    """Its stream stays open, since opening one for each tune would hold up the pointer."""

    def __init__(self) -> None:
        self._stream: Any = None
        self._waiting = np.empty((0, 2), np.float32)
        self._played_s = -math.inf

    def start(self) -> None:
        try:
            import sounddevice
        except (OSError, ImportError) as error:
            raise InputError("the tones need PortAudio; on Debian, apt install libportaudio2") from error
        try:
            channels = min(2, sounddevice.query_devices(kind="output")["max_output_channels"])
            self._stream = sounddevice.OutputStream(RATE_HZ, channels=channels, dtype="float32", callback=self._fill)
            self._stream.start()
        except (sounddevice.PortAudioError, ValueError) as error:
            self.stop()
            raise InputError("there is no sound device for the tones; plug one in, or choose a default one") from error

    def stop(self) -> None:
        if self._stream:
            self._stream.close()
        self._stream = None

    def point(self, from_ahead_deg: float, now_s: float) -> None:
        if self._stream and now_s - self._played_s > _EVERY_S:
            self._played_s, self._waiting = now_s, tune(from_ahead_deg)

    def _fill(self, out: NDArray[np.float32], frames: int, *_: object) -> None:
        ready, self._waiting = self._waiting[:frames], self._waiting[frames:]
        out[: len(ready)] = ready if out.shape[1] == 2 else ready.mean(axis=1, keepdims=True)
        out[len(ready) :] = 0
