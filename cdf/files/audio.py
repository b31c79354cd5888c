"""An FM receiver's audio (left) with the switching reference (right), from FLAC or whatever else libsndfile reads."""

from collections.abc import Generator
from pathlib import Path

import soundfile

from cdf.base.errors import InputError
from cdf.files.facts import Facts, describe
from cdf.model.settings import SourceOptions
from cdf.model.stream import Block, End, Event, Source, StreamInfo


class AudioSource(Source):
    info: StreamInfo

    def __init__(self, path: Path, options: SourceOptions) -> None:
        self.name = path.name
        self._path = path
        try:
            header = soundfile.info(path)
        except (soundfile.SoundFileError, TypeError) as error:
            raise InputError(f"{path} is not a WAV or FLAC file, or its header is truncated") from error
        if options.datatype:
            raise InputError(f"{path} is compressed, so it has no datatype; leave out --datatype")
        if header.frames == 0:
            raise InputError(f"{path} is empty: it holds no samples")
        if header.channels != 2:
            raise InputError(
                f"{path} has {header.channels} channel(s); --audio-input needs two: audio left, reference right"
            )
        self.info = describe(
            str(path), Facts(sample_rate_hz=header.samplerate, datatype="rf32_le", channels=2), options
        )
        self._count: int = header.frames
        self.duration_s = self._count / self.info.sample_rate_hz

    def events(self) -> Generator[Event, None, None]:
        return self.events_from(0)

    def events_from(self, start_s: float) -> Generator[Event, None, None]:
        index = round(min(max(0, start_s * self.info.sample_rate_hz), self._count))
        try:
            for frames in soundfile.blocks(self._path, self.info.block_samples, start=index, dtype="float32"):
                yield Block(self.info, index, frames[:, :, None])
                index += len(frames)
        except soundfile.SoundFileError as error:
            raise InputError(f"{self._path} is damaged after sample {index}: {error}") from error
        yield End()
