"""Records made to order, for whatever lies downstream of the finder."""

from cdf.model.records import Bearing, Report


def bearing(bearing_deg, at_s=0.0, **more):
    fields = {"time": None, "offset_s": at_s, "duration_s": 0.1, "frequency_hz": 121.5e6, "sigma_deg": 0.4}
    fields |= {"elevation_deg": None, "snr_db": 30.0, "method": "ml", "flags": ()}
    return Bearing(bearing_deg=bearing_deg % 360, **fields | more)


def report(deg=None, at_s=0.0, also=(), about=None, **more):
    """With a bearing of `deg` if there is one. `also` has the fields of more, and `about` the report's own."""
    found = ([] if deg is None else [{"bearing_deg": deg, **more}]) + list(also)
    bearings = tuple(bearing(at_s=at_s, **fields) for fields in found)
    return Report(**{"offset_s": at_s, "duration_s": 0.1, "lock": "locked", "bearings": bearings} | (about or {}))


def placed(bearing_deg=35.0, offset_s=0.0, **more):
    """Trusted, and taken from a known place."""
    fields = {"relative_deg": 100.0, "heading_deg": 295.0, "latitude_deg": 51.5, "longitude_deg": -0.1}
    return bearing(bearing_deg, offset_s, time="2026-03-01T12:00:00.000000Z", **fields | more)
