"""Fixes as text: a table for people, JSON Lines for programs, and GeoJSON, KML and GPX for maps."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import msgspec

from cdf.base.errors import InputError, file_errors, listed
from cdf.base.units import format_distance, format_frequency, wrap
from cdf.model.fixes import AMBIGUOUS, MEANINGS, Fix, Outline

_ROW = "{:>11} {:>10} {:>11} {:>8} {:>8} {:>6}  {}"
_MARK = "cdf locate"


def title(fix: Fix) -> str:
    frequency = format_frequency(fix.frequency_hz) if fix.frequency_hz else None
    name = " ".join(filter(None, [fix.channel, frequency])) or "Transmitter"
    return f"{name} #{fix.transmitter}" if fix.transmitter else name


def doubts(fix: Fix) -> list[str]:
    """Its flags in words."""
    several = f"there seem to be {fix.transmitters} transmitters, which --transmitters auto tells apart"
    stands_for_all = fix.transmitters > 1 and not fix.transmitter
    return [several if flag == AMBIGUOUS and stands_for_all else MEANINGS[flag] for flag in fix.flags]


def summary(fix: Fix) -> str:
    within = [f"within {format_distance(fix.radius_m)}, 19 times in 20"] if fix.radius_m else []
    return "; ".join([*doubts(fix), *within, f"{fix.bearings} bearings from {fix.places} places"])


def table(fixes: Sequence[Fix]) -> str:
    lines = [_ROW.format("channel_mhz", "latitude", "longitude", "radius_m", "bearings", "places", "flags")]
    for fix in fixes:
        place = (f"{deg:.5f}" if deg is not None else "-" for deg in (fix.latitude_deg, fix.longitude_deg))
        remarks = [fix.channel] * bool(fix.channel) + [f"transmitter {fix.transmitter}"] * bool(fix.transmitter)
        remarks += doubts(fix)
        if fix.other_latitude_deg is not None:
            remarks.append(f"the other is {fix.other_latitude_deg:.5f},{fix.other_longitude_deg:.5f}")
        said = " ".join([*fix.flags, f"({'; '.join(filter(None, remarks))})" * bool(remarks)])
        megahertz, radius = (
            f"{fix.frequency_hz / 1e6:.5f}" if fix.frequency_hz else "-",
            f"{fix.radius_m:.0f}" if fix.radius_m else "-",
        )
        lines.append(_ROW.format(megahertz, *place, radius, fix.bearings, fix.places, said.strip()).rstrip())
    return "\n".join(lines) + "\n"


def _record(fix: Fix) -> dict[str, Any]:
    return {name: value for name, value in msgspec.structs.asdict(fix).items() if name != "region"}


def jsonl(fixes: Sequence[Fix]) -> str:
    return "".join(json.dumps(_record(fix), separators=(",", ":")) + "\n" for fix in fixes)


def _places(fixes: Sequence[Fix]) -> Iterator[tuple[Fix, str, float, float]]:
    """With a name that shows any doubt, since a map shows little else."""
    for fix in fixes:
        if fix.latitude_deg is not None and fix.longitude_deg is not None:
            yield fix, title(fix) + f" ({', '.join(fix.flags)})" * bool(fix.flags), fix.latitude_deg, fix.longitude_deg
        if fix.other_latitude_deg is not None and fix.other_longitude_deg is not None:
            yield fix, f"{title(fix)} (the other place)", fix.other_latitude_deg, fix.other_longitude_deg


def _rings(region: Sequence[Outline]) -> list[list[tuple[float, float]]]:
    """Closed rings of longitudes and latitudes, cut in two where they cross 180°."""
    rings = []
    for outline in region:
        ring = [(outline[0][1] + wrap(east - outline[0][1], 360), north) for north, east in outline]
        edge = math.copysign(180, ring[0][0])
        for side in (-1, 1):
            kept = []
            for (east, north), (next_east, next_north) in zip(ring, ring[1:] + ring[:1], strict=True):
                kept += [(east, north)] * (side * (east - edge) >= 0)
                if (east - edge) * (next_east - edge) < 0:
                    kept.append((edge, north + (next_north - north) * (edge - east) / (next_east - east)))
            turn = -2 * edge * (side * edge > 0)
            rings += [[(round(east + turn, 7), round(north, 7)) for east, north in kept + kept[:1]]] * (len(kept) > 2)
    return rings


def geojson(fixes: Sequence[Fix]) -> str:
    def feature(fix: Fix, name: str, kind: str, coordinates: object) -> object:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": {"name": name, **_record(fix)}}

    features = [feature(fix, name, "Point", [east, north]) for fix, name, north, east in _places(fixes)]
    features += [
        feature(fix, f"{title(fix)}: 95% region", "Polygon", [ring]) for fix in fixes for ring in _rings(fix.region)
    ]
    return json.dumps({"type": "FeatureCollection", "generator": _MARK, "features": features}) + "\n"


def _xml(root: Element) -> str:
    """In ASCII, with references for other letters, so that it is still UTF-8 when printed in a Windows code page."""
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "us-ascii").decode()}\n'


def _nested(parent: Element, path: str, text: str) -> None:
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = text


def kml(fixes: Sequence[Fix]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _nested(document, "name", _MARK)
    _nested(SubElement(document, "Style", id="region"), "PolyStyle/color", "4400a5ff")
    for fix, name, north, east in _places(fixes):
        mark = SubElement(document, "Placemark")
        for path, text in (("name", name), ("description", summary(fix)), ("Point/coordinates", f"{east},{north}")):
            _nested(mark, path, text)
    for fix, ring in ((each, ring) for each in fixes for ring in _rings(each.region)):
        mark = SubElement(document, "Placemark")
        _nested(mark, "name", f"{title(fix)}: 95% region")
        _nested(mark, "styleUrl", "#region")
        _nested(mark, "Polygon/outerBoundaryIs/LinearRing/coordinates", " ".join(f"{x:.7f},{y:.7f}" for x, y in ring))
    return _xml(root)


def gpx(fixes: Sequence[Fix]) -> str:
    root = Element("gpx", version="1.1", creator=_MARK, xmlns="http://www.topografix.com/GPX/1/1")
    for fix, name, north, east in _places(fixes):
        point = SubElement(root, "wpt", lat=f"{north:.7f}", lon=f"{east:.7f}")
        _nested(point, "name", name)
        _nested(point, "desc", summary(fix))
    for fix in (each for each in fixes if each.region):
        track = SubElement(root, "trk")
        _nested(track, "name", f"{title(fix)}: 95% region")
        for outline in fix.region:
            segment = SubElement(track, "trkseg")
            for north, east in outline + outline[:1]:
                SubElement(segment, "trkpt", lat=f"{north:.7f}", lon=f"{east:.7f}")
    return _xml(root)


Writer = Callable[[Sequence[Fix]], str]
WRITERS: dict[str, Writer] = {"table": table, "jsonl": jsonl, "geojson": geojson, "kml": kml, "gpx": gpx}
_ENDINGS = {".txt": table} | {f".{name}": writer for name, writer in WRITERS.items() if name != "table"}


def writer_for(path: Path) -> Writer:
    """It refuses a file that holds anything but earlier fixes, since that would be replaced."""
    if (writer := _ENDINGS.get(path.suffix.lower())) is None:
        raise InputError(f"cannot tell what to write to {path}; end its name in {listed(list(_ENDINGS), 'or')}")
    with file_errors("write", path):
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"cannot write {path}: give a file's name in a folder that exists")
        if path.exists() and path.stat().st_size:
            with path.open("rb") as file:
                if (_MARK if writer in (geojson, kml, gpx) else "radius_m").encode() not in file.read(300):
                    raise InputError(
                        f"{path} holds something other than fixes, so it is left alone; choose another name"
                    )
    return writer
