"""A short tune that says which way to turn. It needs only one loudspeaker, and uses two if there are."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.display import tones

RATE_HZ = 48_000


def tune(from_ahead_deg: float) -> NDArray[np.float32]:
    """[sample, (left, right)]."""
    notes = tones.notes(from_ahead_deg)
    times_s = [np.arange(round(length_s * RATE_HZ)) / RATE_HZ for _, length_s in notes]
    sound = [np.sin(math.tau * hz * t) * np.hanning(len(t)) ** 0.5 for (hz, _), t in zip(notes, times_s, strict=True)]
    side = tones.side(from_ahead_deg)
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
        if self._stream and now_s - self._played_s > tones.EVERY_S:
            self._played_s, self._waiting = now_s, tune(from_ahead_deg)

    def _fill(self, out: NDArray[np.float32], frames: int, *_: object) -> None:
        ready, self._waiting = self._waiting[:frames], self._waiting[frames:]
        out[: len(ready)] = ready if out.shape[1] == 2 else ready.mean(axis=1, keepdims=True)
        out[len(ready) :] = 0
