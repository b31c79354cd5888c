"""An FM receiver's audio (left) with the switching reference (right), from a sound file."""

import re
from collections.abc import Generator
from pathlib import Path

import soundfile

from cdf.errors import InputError, file_errors
from cdf.settings import MAX_RATE_HZ, MIN_RATE_HZ
from cdf.stream import Block, End, Event, Source, StreamInfo

_SIZE_UNKNOWN = 0x7FFF0000  # and above: what a program writing to a pipe puts in the header


class AudioSource(Source):
    info: StreamInfo

    def __init__(self, path: Path) -> None:
        self.name = path.name
        self._path = path
        with file_errors("read", path), path.open("rb"):
            pass  # libsndfile would say only "system error"
        try:
            header = soundfile.info(path)
        except (soundfile.SoundFileError, TypeError) as error:
            raise InputError(f"{path} is not a WAV or FLAC file, or its header is truncated") from error
        # libsndfile shortens a truncated file without complaint, and says so only in its log.
        cut = re.search(r"^data\s*: (\d+) \(should be (\d+)\)", header.extra_info, re.MULTILINE)
        if cut and int(cut[2]) < int(cut[1]) < _SIZE_UNKNOWN:
            raise InputError(f"{path} is truncated: it holds {cut[2]} of {cut[1]} bytes of sound; copy it again")
        if header.frames == 0:
            raise InputError(f"{path} is empty: it holds no samples")
        if header.channels != 2:
            raise InputError(
                f"{path} has {header.channels} channel(s); --audio-input needs two: audio left, reference right"
            )
        if not MIN_RATE_HZ <= header.samplerate <= MAX_RATE_HZ:
            raise InputError(f"{path} claims a sample rate of {header.samplerate} S/s; its header is damaged")
        self.info = StreamInfo(sample_rate_hz=header.samplerate, centre_hz=None, datatype="rf32_le", channels=2)
        self.duration_s = header.frames / header.samplerate

    def events(self) -> Generator[Event, None, None]:
        index = 0
        try:
            for frames in soundfile.blocks(self._path, self.info.block_samples, dtype="float32"):
                yield Block(self.info, index, frames[:, :, None])
                index += len(frames)
        except soundfile.SoundFileError as error:
            raise InputError(f"{self._path} is damaged after sample {index}: {error}") from error
        yield End()
