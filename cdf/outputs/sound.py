"""The channels' audio, to a WAV file."""

import wave
from pathlib import Path

from cdf.dsp.heard import Heard
from cdf.dsp.listen import AUDIO_RATE_HZ, Listener
from cdf.errors import InputError, file_errors

_MOST_BYTES = (1 << 32) - (1 << 26)  # a WAV file's sizes are 32 bits: 36 hours of one channel


class SoundFile:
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

    def write(self, heard: Heard) -> None:
        if not heard.basebands:
            raise InputError("--listen needs IQ, and this source is audio already; play it as it is")
        audio = self._listener.hear(heard)
        if not self._wave.tell():
            self._wave.setnchannels(audio.shape[1])
        if audio.shape[1] != self._wave.getnchannels():
            raise InputError("the stream's channels changed while listening; name them with --frequency")
        if 2 * audio.shape[1] * self._wave.tell() > _MOST_BYTES:
            raise InputError(f"{self._path} has reached the 4 GiB that a WAV file can hold; start another")
        with file_errors("write", self._path):
            self._wave.writeframes((audio * 32767).astype("i2").tobytes())

    def close(self) -> None:
        with file_errors("write", self._path), self._file:
            self._wave.close()
        if not self._wave.tell() and self._path.is_file():  # or it would stand in the way of the next try
            self._path.unlink()
