"""Which reader a file needs: by its first bytes where they say, and otherwise by its name."""

import os
from pathlib import Path

from cdf.base.errors import InputError, file_errors
from cdf.files import raw, sigmf
from cdf.files.names import read_name
from cdf.files.pipe import PipeSource
from cdf.files.recording import data_file
from cdf.files.sigmf_meta import DATA, META
from cdf.files.wav import open_wav
from cdf.files.wav_header import OPENING_BYTES, CompressedError, is_wav
from cdf.model.settings import SourceOptions
from cdf.model.stream import Source

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_UNDESCRIBED = (".raw", ".iq", ".bin", ".dat")


def recording_files(path: Path) -> list[Path]:
    """The files that a name could stand for: itself, a SigMF pair, or an archive."""
    names = [path, *sigmf.existing_pair(path), *(Path(f"{path}{ending}") for ending in _ARCHIVES)]
    return list(filter(os.path.isfile, dict.fromkeys(names)))  # unlike Path.is_file, it never raises


def open_file(path: Path, options: SourceOptions) -> Source:
    with file_errors("read", path):
        if path.is_fifo():
            return PipeSource(path, options)
        found = recording_files(path)
        # Another program's file may have SigMF metadata beside it, but a name of a known kind means that file.
        is_pair = any(name.suffix.lower() in (META, DATA) for name in found)
        if path.suffix.lower() in (META, DATA) or (is_pair and not (path in found and _is_known(path))):
            return sigmf.open_sigmf(path, options)
        if not found:
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}; give a recording, a receiver, a scene file, demo or a ZeroMQ address")
    return _open_single(found[0], options)


def _is_known(path: Path) -> bool:
    return path.name.lower().endswith((".wav", ".sdriq", *_ARCHIVES))


def _open_single(path: Path, options: SourceOptions) -> Source:
    ending = path.suffix.lower()
    if path.name.lower().endswith(_ARCHIVES):
        return sigmf.open_archive(path, options)
    if ending == ".sdriq":
        return raw.open_sdriq(path, options)
    with data_file(path).open() as file:
        opening = file.read(OPENING_BYTES)
    if is_wav(opening):
        try:
            return open_wav(path, options)
        except CompressedError:
            if not options.audio_input:
                raise
    elif options.datatype or read_name(path).datatype or ending in _UNDESCRIBED:
        return raw.open_raw(path, options)
    if options.audio_input:
        from cdf.files.audio import AudioSource

        return AudioSource(path, options)
    if ending == ".wav":
        raise InputError(f"{path} is not a WAV file, or its header is truncated; for bare samples, add --datatype")
    raise InputError(
        f"{path} is not a kind of recording that cdf knows; add --datatype if it is bare IQ, "
        "or --audio-input if it is an FM receiver's audio with a reference"
    )
