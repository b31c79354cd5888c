"""Lines of bearing."""

from cdf.model.records import Bearing

LINE_M = 20_000.0


def is_placed(bearing: Bearing) -> bool:
    """Whether it can go on a map. A line has no room for a flag, so only a usable bearing can."""
    return bearing.usable and bearing.latitude_deg is not None and bearing.longitude_deg is not None


def far_end(bearing: Bearing) -> tuple[float, float]:
    """Latitude and longitude on WGS 84. The longitude runs on past 180°, so that no line goes round the world."""
    from geographiclib.geodesic import Geodesic

    wanted = Geodesic.LATITUDE | Geodesic.LONGITUDE | Geodesic.LONG_UNROLL
    end = Geodesic.WGS84.Direct(bearing.latitude_deg, bearing.longitude_deg, bearing.bearing_deg, LINE_M, wanted)
    return round(end["lat2"], 7), round(end["lon2"], 7)
