"""The fix in words: how far it is, which way, and how sure."""

from geographiclib.geodesic import Geodesic

from cdf.base.units import format_distance
from cdf.display import words
from cdf.display.hunt import Station
from cdf.model.fixes import UNCROSSED, Fix
from cdf.outputs.fixes import title


def is_placed(fix: Fix) -> bool:
    return fix.latitude_deg is not None and UNCROSSED not in fix.flags


def way_to(fix: Fix | None, here: Station | None) -> tuple[str, str]:
    """A headline, and its detail."""
    if fix is None or not is_placed(fix):
        return "No fix yet", "The bearings do not cross yet. Drive across them." if fix else ""
    way = "Fix"
    if here:
        line = Geodesic.WGS84.Inverse(*here.place, fix.latitude_deg, fix.longitude_deg)
        way = f"{format_distance(line['s12'])} at {words.degrees(line['azi1'], 0)}"
        if here.heading_deg is not None and len(here.track) > 1:
            way += f", {words.turn(line['azi1'] - here.heading_deg).lower()}"
    doubt = "More than one place fits" if fix.flags else f"Within {format_distance(fix.radius_m or 0)}"
    return way, f"{doubt}; {fix.latitude_deg:.5f}, {fix.longitude_deg:.5f}; {title(fix)}"
