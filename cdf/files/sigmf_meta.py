"""The parts of SigMF metadata that cdf reads. docs/reference/formats.md sets out the `cdf:` keys."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, field

from cdf.array.geometry import Array
from cdf.model.gain import GainDb
from cdf.model.pose import Pose
from cdf.model.stream import Bandwidth, Frequencies, Frequency, RunName, WindowLength

META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_META_BYTES = 64 << 20

_Count = Annotated[int, Meta(ge=0, le=1 << 62)]


def pair(path: Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording named by either, or by their common stem."""
    stem = str(path.with_suffix("") if path.suffix.lower() in (META, DATA) else path)
    return Path(stem + META), Path(stem + DATA)


class Global(msgspec.Struct, kw_only=True):
    datatype: str = field(name="core:datatype")
    sample_rate_hz: float | None = field(name="core:sample_rate", default=None)
    channels: int = field(name="core:num_channels", default=1)
    first_sample: _Count = field(name="core:offset", default=0)
    trailing_bytes: _Count = field(name="core:trailing_bytes", default=0)
    dataset: str | None = field(name="core:dataset", default=None)
    array: Array | None = field(name="cdf:array", default=None)
    frequencies_hz: Frequencies = field(name="cdf:frequencies_hz", default=())
    bandwidth_hz: Bandwidth | None = field(name="cdf:bandwidth_hz", default=None)
    window_s: WindowLength | None = field(name="cdf:window_s", default=None)
    settings: dict[str, Any] | None = field(name="cdf:settings", default=None)
    sample_count: _Count = field(name="cdf:sample_count", default=0)
    unfinished: bool = field(name="cdf:unfinished", default=False)


class SigmfCapture(msgspec.Struct, kw_only=True):
    start: _Count = field(name="core:sample_start", default=0)
    global_index: _Count | None = field(name="core:global_index", default=None)
    header_bytes: _Count = field(name="core:header_bytes", default=0)
    centre_hz: Frequency | None = field(name="core:frequency", default=None)
    time: str | None = field(name="core:datetime", default=None)
    uncounted: bool = field(name="cdf:uncounted", default=False)
    run: RunName | None = field(name="cdf:run", default=None)  # if given, nothing carries over from the last capture
    loose_start: bool = field(name="cdf:loose_start", default=False)
    unclocked: bool = field(name="cdf:unclocked", default=False)
    pose: Pose | None = field(name="cdf:pose", default=None)
    gain_db: GainDb | None = field(name="cdf:gain_db", default=None)
    gain_changing: bool = field(name="cdf:gain_changing", default=False)
    settings: dict[str, Any] | None = field(name="cdf:settings", default=None)  # those that change here
    setup: dict[str, Any] = field(name="cdf:setup", default={})


class SigmfSetup(msgspec.Struct, kw_only=True):
    """What replay would otherwise need flags for. The names are those of `StreamInfo`."""

    array: Array | None = None
    frequencies_hz: Frequencies = ()
    bandwidth_hz: Bandwidth | None = None
    window_s: WindowLength | None = None


class _Annotation(msgspec.Struct, kw_only=True):
    start: _Count = field(name="core:sample_start", default=0)
    count: _Count = field(name="core:sample_count", default=0)


class Metadata(msgspec.Struct, kw_only=True):
    header: Global = field(name="global")
    captures: list[SigmfCapture] = []
    annotations: list[_Annotation] = []
