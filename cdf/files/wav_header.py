"""The chunks of a WAV file that describe its samples: `fmt `, `ds64` and `auxi`."""

import re
import struct
from contextlib import suppress
from datetime import datetime

import numpy as np

from cdf.base.errors import InputError
from cdf.base.units import format_frequency
from cdf.files.facts import Facts, describe
from cdf.files.recording import Packing
from cdf.model.settings import SourceOptions
from cdf.model.stream import StreamInfo, unix_time_ns

CHUNK = struct.Struct("<4sI")
OPENING_BYTES = 12
MOST_HEADER_BYTES = 1 << 16  # of one chunk; the rest of a longer one is not needed
_SIZE_UNKNOWN = 0x7FFF0000  # and above: what a program writing to a pipe puts in the header

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By format tag and bytes a number. 24 bits are widened to 32.
_NUMBERS = {
    (_PCM, 1): "u8",
    (_PCM, 2): "i16_le",
    (_PCM, 3): "i32_le",
    (_PCM, 4): "i32_le",
    (_FLOAT, 4): "f32_le",
    (_FLOAT, 8): "f64_le",
}
_ZONE_STEP_NS, _FURTHEST_ZONE_NS, _SLACK_NS = 900 * 10**9, 14 * 3600 * 10**9, 3 * 10**9
_NAME_ROUNDING_HZ = 1000


class CompressedError(InputError):
    """A WAV file whose samples are not plain numbers."""


def is_wav(opening: bytes) -> bool:
    return opening[:4] in (b"RIFF", b"RF64", b"BW64") and opening[8:OPENING_BYTES] == b"WAVE"


def is_unknown(size: int) -> bool:
    """Whether a size is what a writer puts there until it knows better."""
    return size == 0 or _SIZE_UNKNOWN <= size <= 0xFFFFFFFF


class WavHeader:
    def __init__(self, name: str, opening: bytes) -> None:
        self._name = name
        self.riff_bytes = int.from_bytes(opening[4:8], "little") + 8  # the whole file, by its own account
        self._long_data_bytes: int | None = None
        self._format: tuple[int, int, int, int] | None = None  # tag, channels, rate, bytes a frame
        self._centre_hz: float | None = None
        self._time_ns: int | None = None

    def take(self, kind: bytes, body: bytes) -> None:
        if kind == b"fmt " and len(body) >= 16:
            tag, channels, rate_hz, _, frame_bytes, _ = struct.unpack_from("<HHIIHH", body)
            tag = int.from_bytes(body[24:26], "little") if tag == _EXTENSIBLE else tag
            self._format = tag, channels, rate_hz, frame_bytes
        elif kind == b"ds64" and len(body) >= 16:
            riff_bytes, self._long_data_bytes = struct.unpack_from("<QQ", body)
            self.riff_bytes = riff_bytes + 8
        elif kind == b"auxi" and body.startswith((b"<\0", b"\xff\xfe<\0", b"<?xml")):
            self._take_xml(body.replace(b"\0", b"").decode("ascii", "ignore"))
        elif kind == b"auxi" and len(body) >= 36:
            year, month, _, day, hour, minute, second, ms, centre_hz = struct.unpack_from("<8H16xI", body)
            self._centre_hz = float(centre_hz) or None
            with suppress(ValueError):  # left blank
                self._time_ns = unix_time_ns(datetime(year, month, day, hour, minute, second, ms * 1000))

    def _take_xml(self, text: str) -> None:
        """SDR Console's kind of `auxi`."""
        if centre := re.search(r'\bRadioCenterFreq="(\d{1,12})"', text):
            self._centre_hz = float(centre[1]) or None
        if seconds := re.search(r'\bUTCSeconds="(\d{1,11})"', text):
            self._time_ns = int(seconds[1]) * 10**9

    @property
    def bytes_per_s(self) -> int:
        return self._format[2] * self._format[3] if self._format else 0

    def data_bytes(self, stated: int) -> int:
        return stated if self._long_data_bytes is None or not is_unknown(stated) else self._long_data_bytes

    def stream(self, facts: Facts, options: SourceOptions) -> tuple[StreamInfo, Packing]:
        """What the samples are. `facts` come from the file's name, and yield to the header."""
        name = self._name
        if self._format is None:
            raise InputError(f"{name} has no format chunk: its header is truncated or damaged; copy it again")
        tag, channels, rate_hz, frame_bytes = self._format
        if options.audio_input and channels != 2:
            raise InputError(f"{name} has {channels} channel(s); --audio-input needs two: audio left, reference right")
        if channels not in (2, 4):
            raise InputError(f"{name} has {channels} channel(s); IQ needs two, I and Q, or four for two receivers")
        number = _NUMBERS.get((tag, frame_bytes // channels))
        if number is None or frame_bytes % channels:
            raise CompressedError(f"{name} is compressed or damaged (WAV format {tag}); save it as PCM or float")
        facts.sample_rate_hz = rate_hz or None
        facts.datatype = ("r" if options.audio_input else "c") + number
        facts.from_name -= {"sample_rate_hz", "datatype"}
        facts.channels = channels if options.audio_input else channels // 2
        self._settle_time(facts)
        if options.audio_input:
            facts.centre_hz = None
        elif not options.centre_hz:
            self._settle_centre(facts)
        info = describe(name, facts, options)
        if frame_bytes == 3 * channels and not options.datatype:
            return info, Packing(frame_bytes, _widen_24_bits)
        return info, Packing(info.sample_bytes)

    def _settle_centre(self, facts: Facts) -> None:
        named_hz, stated_hz = facts.centre_hz, self._centre_hz
        if stated_hz is None and named_hz is None:
            raise InputError(
                f"{self._name} does not give its centre frequency; add --centre if it is IQ, "
                "or --audio-input if it is an FM receiver's audio with a reference"
            )
        if stated_hz is None:
            return
        facts.centre_hz, facts.centre_is_sure = stated_hz, True
        facts.from_name.discard("centre_hz")
        if named_hz is not None:
            unwrapped_hz = stated_hz + 2**32 * max(0, round((named_hz - stated_hz) / 2**32))  # it has only 32 bits
            if abs(unwrapped_hz - named_hz) <= _NAME_ROUNDING_HZ:
                facts.centre_hz = unwrapped_hz
            else:
                facts.notes.append(
                    f"{self._name} is tuned to {format_frequency(stated_hz)} by its header and to "
                    f"{format_frequency(named_hz)} by its name; the header is used, and --centre overrides it"
                )

    def _settle_time(self, facts: Facts) -> None:
        """`auxi` names no zone. Most programs write UTC, and a name in UTC shows up those that do not."""
        if self._time_ns is None:
            return
        zone_ns = 0
        if facts.start_time_ns is not None and not facts.time_is_local:
            ahead_ns = self._time_ns - facts.start_time_ns
            zone_ns = round(ahead_ns / _ZONE_STEP_NS) * _ZONE_STEP_NS
            if abs(zone_ns) > _FURTHEST_ZONE_NS or abs(ahead_ns - zone_ns) > _SLACK_NS:
                zone_ns = 0
        facts.start_time_ns, facts.time_is_local = self._time_ns - zone_ns, False
        facts.from_name.discard("start_time_ns")


def _widen_24_bits(raw: bytes) -> bytes:
    wide = np.zeros((len(raw) // 3, 4), np.uint8)
    wide[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
    return wide.tobytes()
