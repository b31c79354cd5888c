"""Times, lengths and directions as the report writes them."""

from datetime import UTC, datetime, timedelta

from cdf.base.units import compass_deg, format_frequency
from cdf.report.markup import Html, joined, tag
from cdf.report.signals import Frequency

_POINTS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def when(time_s: float, is_dated: bool = True) -> Html:
    """A narrow column may break it between the date and the time, and nowhere else."""
    if not is_dated:
        return joined(f"{time_s:,.1f} s")
    date, _, time = (_EPOCH + timedelta(seconds=time_s + 0.01)).isoformat()[:19].partition("T")
    return joined(tag("span", date, class_="whole"), " ", time)


def length(duration_s: float) -> str:
    if duration_s < 9.95:
        return f"{duration_s:.{1 if duration_s >= 0.095 else 2}f} s"
    if (seconds := round(duration_s)) < 3600:
        return f"{seconds // 60} min {seconds % 60} s" if seconds >= 60 else f"{seconds} s"
    hours, minutes = divmod(round(duration_s / 60), 60)
    return f"{hours} h {minutes} min" if hours < 48 else f"{hours // 24} days {hours % 24} h"


def direction(bearing_deg: float, sigma_deg: float, is_true: bool) -> str:
    """To a degree, and with a doubt of at least that: a mean of many is no better than the array's own alignment."""
    point = _POINTS[round(bearing_deg / 22.5) % 16] if is_true else "(array)"
    return f"{compass_deg(bearing_deg, 0):03.0f}° ± {max(sigma_deg, 1):.0f}° {point}"


def frequency(of: Frequency) -> Html:
    """With its names, of which a few are enough."""
    names = (part for name in of.names[:3] for part in (" ", tag("bdi", name)))
    return joined(tag("span", "not known" if of.hz is None else format_frequency(of.hz), class_="whole"), *names)


def place(latitude_deg: float, longitude_deg: float) -> Html:
    """With a link to a street map, which is fetched only if it is followed."""
    north, east = f"{latitude_deg:.5f}", f"{longitude_deg:.5f}"
    link = f"https://www.openstreetmap.org/?mlat={north}&mlon={east}#map=15/{north}/{east}"
    return tag("a", f"{north}, {east}", href=link, rel="noreferrer", class_="whole")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
