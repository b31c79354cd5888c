"""The channels' audio, to a WAV file or a loudspeaker."""

import threading
import wave
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError, file_errors
from cdf.dsp.report.analysis import Analysis
from cdf.dsp.report.listen import AUDIO_RATE_HZ, Listener
from cdf.model.stream import Event, StreamInfo
from cdf.outputs.output import Output

_MOST_BYTES = (1 << 32) - (1 << 26)  # a WAV file's sizes are 32 bits: 36 hours of one channel
_SLACK_S = 0.08  # held back before playing, so that a window which comes a little late leaves no hole


def require_iq(info: StreamInfo | None) -> None:
    if info and info.is_audio:
        raise InputError("--listen needs IQ, and this source is audio already; play it as it is")


class SoundFile(Output):
    """16-bit, with a channel for each frequency. The header is kept current, so a killed run's file plays."""

    def __init__(self, path: Path, demodulation: str) -> None:
        if path.suffix.lower() != ".wav":
            raise InputError(f"--listen writes WAV; give it a name that ends in .wav, not {path.name}")
        with file_errors("write", path):
            if path.exists() and path.stat().st_size:
                raise InputError(f"{path} exists; give --listen another name")
            self._file = path.open("wb", buffering=0)
        self._path = path
        self._listener = Listener(demodulation)
        self._wave = wave.Wave_write(self._file)
        self._wave.setparams((1, 2, AUDIO_RATE_HZ, 0, "NONE", ""))

    def take(self, event: Event | Analysis) -> None:
        if isinstance(event, Analysis):
            self.write(event)

    def write(self, analysis: Analysis) -> None:
        require_iq(analysis.window.info)
        audio = self._listener.hear(analysis)
        if not self._wave.tell():
            self._wave.setnchannels(audio.shape[1])
        if audio.shape[1] != self._wave.getnchannels():
            raise InputError("the stream's channels changed while listening; name them with --frequency")
        if 2 * audio.shape[1] * self._wave.tell() > _MOST_BYTES:
            raise InputError(f"{self._path} has reached the 4 GiB that a WAV file can hold; start another")
        with file_errors("write", self._path):
            self._wave.writeframes((audio * 32767).astype("i2").tobytes())

    def close(self, hurried: bool = False) -> None:
        with file_errors("write", self._path), self._file:
            self._wave.close()
        if not self._wave.tell() and self._path.is_file():  # or it would stand in the way of the next try
            self._path.unlink()


class Speaker(Output):
    """Plays the first channel on the default sound device. It never waits: what would fall behind is dropped."""

    def __init__(self, demodulation: str) -> None:
        self.choose: Callable[[Analysis], Analysis | None] = lambda whole: whole  # what to play of a window
        try:
            import sounddevice
        except (OSError, ImportError) as error:
            raise InputError("listening needs PortAudio; on Debian, apt install libportaudio2") from error
        self._listener = Listener(demodulation)
        self._lock = threading.Lock()
        self._waiting = np.empty(0, np.float32)
        try:
            self._stream = sounddevice.OutputStream(channels=1, dtype="float32", callback=self._fill)
            self._stream.start()
        except (sounddevice.PortAudioError, ValueError) as error:
            raise InputError("there is no sound device to listen on; plug one in, or choose a default one") from error

    def take(self, event: Event | Analysis) -> None:
        if isinstance(event, Analysis) and (chosen := self.choose(event)):
            self.write(chosen)

    def write(self, analysis: Analysis) -> None:
        if not self._stream.active:
            raise InputError("the sound device has stopped; check that it is still plugged in")
        window, device_hz = analysis.window, self._stream.samplerate
        if analysis.basebands:
            audio, rate_hz = self._listener.hear(analysis)[:, 0], float(AUDIO_RATE_HZ)
        elif not window.info.is_audio:  # a band, with no channel chosen
            return
        else:
            audio, rate_hz = window.info.format.to_float(window.data[:, 0, 0]), window.info.sample_rate_hz
        # Silence that stands for skipped windows has been played already, while nothing came.
        audio = audio[-round((window.duration_s + _SLACK_S) * rate_hz) :]
        if not len(audio):
            return
        at = np.arange(round(len(audio) * device_hz / rate_hz)) * (rate_hz / device_hz)
        audio = np.interp(at, np.arange(len(audio)), audio).astype(np.float32)
        most = round((window.duration_s + 4 * _SLACK_S) * device_hz)
        with self._lock:
            before = self._waiting if len(self._waiting) else np.zeros(round(_SLACK_S * device_hz), np.float32)
            self._waiting = np.concatenate([before, audio])[-most:]

    def close(self, hurried: bool = False) -> None:
        self._stream.close()

    def _fill(self, out: NDArray[np.float32], frames: int, *_: object) -> None:
        with self._lock:
            ready, self._waiting = self._waiting[:frames], self._waiting[frames:]
        out[: len(ready), 0] = ready
        out[len(ready) :] = 0
