"""Bearings as lines of text: a table for people, CSV and JSON Lines for programs, and GeoJSON for maps."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from cdf.base.errors import InputError
from cdf.base.units import compass_deg, rough_frequency
from cdf.model.records import Bearing
from cdf.outputs.maps import far_end, is_placed

_TABLE_ROW = "{:<12} {:>9} {:>11} {:>7} {:>6} {:>5} {:>6}  {}"
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@＝＋－＠])")  # some spreadsheets part cells at a semicolon too


@dataclass(frozen=True)
class Format:
    name: str
    header: str
    line: Callable[[Bearing], str | None]  # None leaves the bearing out
    joint: str = ""  # before every line but the first
    footer: str = ""


def _table_line(bearing: Bearing) -> str:
    def degrees(angle_deg: float) -> str:
        return f"{compass_deg(angle_deg, 1):05.1f}"

    remarks = [bearing.channel] if bearing.channel else []
    if bearing.signal:
        remarks.append(f"signal {bearing.signal}, {rough_frequency(bearing.bandwidth_hz or 0)} wide")
    if bearing.method == "beacon":
        remarks.append(f"radial {degrees(bearing.bearing_deg + 180)}")
    if bearing.clip:
        remarks.append(f"clip {bearing.clip}")
    if bearing.heading_deg and bearing.relative_deg is not None:
        remarks.append(f"{degrees(bearing.relative_deg)} from heading {degrees(bearing.heading_deg)}")
    if bearing.latitude_deg is not None and bearing.longitude_deg is not None:
        remarks.append(f"at {bearing.latitude_deg:.5f},{bearing.longitude_deg:.5f}")
    return _TABLE_ROW.format(
        bearing.time[11:23] if bearing.time else "-",
        f"{bearing.offset_s:.3f}",
        "-" if bearing.frequency_hz is None else f"{bearing.frequency_hz / 1e6:.5f}",
        degrees(bearing.bearing_deg),
        f"{bearing.sigma_deg:.2f}",
        "-" if bearing.elevation_deg is None else f"{bearing.elevation_deg:.1f}",
        f"{bearing.snr_db:.1f}",
        " ".join([*bearing.flags, *([f"({'; '.join(remarks)})"] if remarks else [])]),
    ).rstrip()


def csv_text(text: str) -> str:
    """A cell that a spreadsheet will show as it is, and not run."""
    text = _FORMULA.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;]', text) else text


def csv_format(columns: Sequence[str] = Bearing.__struct_fields__, delimiter: str = ",", decimal: str = ".") -> Format:
    """A column that is none of cdf's is left empty."""
    fields = [name if name in Bearing.__struct_fields__ else None for name in columns]

    def cell(value: object) -> str:
        if isinstance(value, tuple):
            return " ".join(value)
        if value is None or isinstance(value, str):
            return csv_text(value or "")
        figures = str(value).replace(".", decimal)
        return f'"{figures}"' if delimiter in figures else figures

    def line(bearing: Bearing) -> str:
        return delimiter.join(cell(name and getattr(bearing, name)) for name in fields)

    return Format("csv", delimiter.join(columns) + "\n", line)


def _feature(bearing: Bearing) -> str | None:
    if not is_placed(bearing):
        return None
    latitude_deg, longitude_deg = far_end(bearing)
    line = [[bearing.longitude_deg or 0.0, bearing.latitude_deg or 0.0], [longitude_deg, latitude_deg]]
    return msgspec.json.encode({"type": "Feature", "geometry": _geometry(*line), "properties": bearing}).decode()


def _geometry(start: list[float], end: list[float]) -> dict[str, object]:
    """A line that crosses 180° is cut in two there, as RFC 7946 asks."""
    if abs(end[0]) <= 180:
        return {"type": "LineString", "coordinates": [start, end]}
    edge = math.copysign(180, end[0])
    north = round(start[1] + (end[1] - start[1]) * (edge - start[0]) / (end[0] - start[0]), 7)
    beyond = [[-edge, north], [round(end[0] - 2 * edge, 7), end[1]]]
    return {"type": "MultiLineString", "coordinates": [[start, [edge, north]], beyond]}


_TABLE_HEADER = _TABLE_ROW.format(
    "time_utc", "offset_s", "channel_mhz", "bearing", "sigma", "elev", "snr_db", "flags\n"
)
_FORMATS = (
    Format("table", _TABLE_HEADER, _table_line),
    csv_format(),
    Format("jsonl", "", lambda bearing: msgspec.json.encode(bearing).decode()),
    Format("geojson", '{"type":"FeatureCollection","generator":"cdf","features":[\n', _feature, ",", "]}\n"),
)
_ENDINGS = {".csv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".geojson": "geojson"}

# Programs would refuse plain text under these names.
_UNWRITTEN = {
    **dict.fromkeys((".xlsx", ".xls", ".ods", ".numbers"), "end the name in .csv, which any spreadsheet opens"),
    **dict.fromkeys((".kml", ".kmz", ".gpx"), "end the name in .geojson, or give the log to `cdf locate --output`"),
    **dict.fromkeys((".html", ".pdf", ".docx"), "end the name in .csv, and give that to `cdf report`"),
}


def format_for(name: str | None, path: Path | None) -> Format:
    if path and not name and (cure := _UNWRITTEN.get(path.suffix.lower())):
        raise InputError(f"cdf cannot write a log as {path.suffix}; {cure}")
    name = name or _ENDINGS.get(path.suffix.lower() if path else "", "table")
    return next(each for each in _FORMATS if each.name == name)
