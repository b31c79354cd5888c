"""How far magnetic north lies from true north, by the World Magnetic Model."""

from datetime import date
from functools import cache, lru_cache
from typing import Any


@cache
def _model() -> Any:
    from pygeomag import GeoMag

    return GeoMag()


@lru_cache(maxsize=64)
def variation_deg(latitude_deg: float, longitude_deg: float, day: date) -> float | None:
    """East is positive. None near the magnetic poles, where no compass can be trusted.

    A clock that was never set, or a model past its five years, gets the nearest year that the model covers. Variation
    moves by about a tenth of a degree a year.
    """
    first, last = _model().life_span
    year = min(max(day.year + (day.timetuple().tm_yday - 1) / 365.25, first), last)
    field = _model().calculate(glat=latitude_deg, glon=longitude_deg, alt=0, time=year)
    return None if field.in_blackout_zone or field.in_caution_zone else float(field.d)
