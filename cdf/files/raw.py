"""Bare samples, described by the file's name and the flags; and SDRangel's, which have a short header."""

import struct
import zlib
from pathlib import Path

import numpy as np

from cdf.base.errors import InputError
from cdf.files.facts import Facts, describe
from cdf.files.names import read_name
from cdf.files.recording import Packing, Part, Recording, data_file, whole_samples
from cdf.model.settings import SourceOptions

_SDRIQ = struct.Struct("<IQQIII")  # rate, centre, time, bits, zero, CRC-32 of the rest
_SECONDS_BELOW = 10**11  # as seconds this is the year 5138, and as milliseconds 1973


def open_raw(path: Path, options: SourceOptions) -> Recording:
    facts = read_name(path)
    if options.audio_input:
        facts.channels, facts.centre_hz = 2, None
    return _recording(path, facts, options, header_bytes=0)


def open_sdriq(path: Path, options: SourceOptions) -> Recording:
    with data_file(path).open() as file:
        header = file.read(_SDRIQ.size)
    rate_hz, centre_hz, stamp, bits, _, checksum = _SDRIQ.unpack(header.ljust(_SDRIQ.size, b"\0"))
    if len(header) < _SDRIQ.size or checksum != zlib.crc32(header[:-4]) or bits not in (16, 24):
        raise InputError(f"{path} has a damaged or outdated .sdriq header; SDRangel's rescuesdriq can rewrite it")
    facts = Facts(
        sample_rate_hz=rate_hz or None,
        centre_hz=float(centre_hz) or None,
        datatype="ci16_le" if bits == 16 else "ci32_le",
        start_time_ns=stamp * (10**9 if stamp < _SECONDS_BELOW else 10**6) or None,  # the unit changed in 6.16.2
    )
    packing = Packing(8, _raise_24_bits) if bits == 24 and not options.datatype else None
    return _recording(path, facts, options, _SDRIQ.size, packing)


def _raise_24_bits(raw: bytes) -> bytes:
    """From the low 24 bits of 32 to the high ones, so that full scale is the datatype's."""
    values = np.frombuffer(raw, "<i4").clip(-(1 << 23), (1 << 23) - 1)
    return np.asarray(values << 8, "<i4").tobytes()


def _recording(
    path: Path, facts: Facts, options: SourceOptions, header_bytes: int, packing: Packing | None = None
) -> Recording:
    data = data_file(path)
    info = describe(str(path), facts, options)
    count = whole_samples(path.name, data.size - header_bytes, info.sample_bytes, facts.notes)
    return Recording(path, data, [Part(info, 0, header_bytes, count)], packing, facts.notes)
