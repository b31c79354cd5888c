"""The two documents that a KrakenSDR serves, for DF-Aggregator and the KrakenSDR app.

Their angles mirror each other. In doa.xml the bearing runs anticlockwise from the array's front. In DOA_value.html
it runs clockwise, but the spectrum beside it runs anticlockwise.
"""

import math
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import NDArray

from cdf.base.units import compass_deg
from cdf.model.records import SPECTRUM_POINTS, Bearing, Report

_NOISE_DB = -80.0  # cdf knows a signal only against the noise, which is put here on their scale of power
_LEAST_CONFIDENCE = 10  # DF-Aggregator's default threshold, which every usable bearing deserves to pass


@dataclass(frozen=True, eq=False)
class Served:
    bearing: Bearing
    report: Report
    unix_ms: int  # at the end of the window

    @property
    def relative_deg(self) -> float:
        return self.bearing.bearing_deg - (self.bearing.heading_deg or 0)

    def spectrum_db(self) -> NDArray[np.float64]:
        """Clockwise from the array's front. Audio has no spectrum, so it gets a lobe as wide as its sigma."""
        bearing = self.bearing
        degrees = np.arange(SPECTRUM_POINTS) + round(bearing.heading_deg or 0)
        for spectrum in self.report.spectra:
            if spectrum.frequency_hz == bearing.frequency_hz:
                return np.take(spectrum.levels_db, degrees % SPECTRUM_POINTS)
        off_deg = (degrees - bearing.bearing_deg + 180) % 360 - 180
        return np.asarray(np.maximum(-5 * math.log10(math.e) * off_deg**2 / (1 + bearing.sigma_deg**2), -60))

    def confidence_db(self) -> float:
        """10·log10(peak/mean)."""
        power = 10 ** (self.spectrum_db() / 10)
        return 10 * math.log10(power.max() / power.mean())


def doa_xml(station: str, frequency_hz: float, served: Served | None, usable: bool) -> bytes:
    """Always whole, since one bad fetch switches the station off. If not `usable`, nothing will be crossed with it."""
    bearing = served and served.bearing
    heading_deg = (bearing and bearing.heading_deg) or 0.0
    unix_ms = served.unix_ms if served else 0
    fields: dict[str, object] = {
        "STATION_ID": (bearing and bearing.station) or station,
        "TIME": unix_ms,
        "GPS_TIME": unix_ms,
        "FREQUENCY": round((bearing and bearing.frequency_hz) or frequency_hz) / 1e6,
        "LOCATION/LATITUDE": (bearing and bearing.latitude_deg) or 0.0,
        "LOCATION/LONGITUDE": (bearing and bearing.longitude_deg) or 0.0,
        "LOCATION/HEADING": heading_deg,
        "LOCATION/SPEED": served.report.speed_m_s if served else 0.0,
        "DOA": compass_deg(-served.relative_deg, 2) if served else 0.0,
        "PWR": round(max(bearing.snr_db + _NOISE_DB + 100, _LEAST_CONFIDENCE), 1) if bearing and usable else 0.0,
        "CONF": max(round(100 * served.confidence_db()), _LEAST_CONFIDENCE) if served and usable else 0,
        "LATENCY": round(1000 * bearing.duration_s) if bearing else 0,
        "PROCESSING_TIME": 0,
        "ADC_OVERDRIVE": 0,
        "NUM_CORRELATED_SOURCES": 0,
        "SNR_DB": bearing.snr_db if bearing else 0.0,
    }
    root = Element("DATA")
    for path, value in fields.items():
        group, _, tag = path.rpartition("/")
        parent = root.find(group) if group else root
        SubElement(SubElement(root, group) if parent is None else parent, tag).text = str(value)
    return bytes(tostring(root, "utf-8"))


def doa_value(station: str, served: Served, is_ring: bool) -> str:
    """One line of DOA_value.html. Its readers split at every comma, and know no quoting."""
    bearing = served.bearing
    spectrum_db = served.spectrum_db()[-np.arange(SPECTRUM_POINTS)]
    heading_deg = bearing.heading_deg or 0.0
    fields = [
        served.unix_ms,
        compass_deg(served.relative_deg, 2),
        f"{served.confidence_db():.2f}",
        f"{max(bearing.snr_db + _NOISE_DB, -100):.1f}",
        round(bearing.frequency_hz or 0),
        "UCA" if is_ring else "Custom",
        round(1000 * bearing.duration_s),
        (bearing.station or station).replace(",", " "),
        bearing.latitude_deg or 0.0,
        bearing.longitude_deg or 0.0,
        heading_deg,
        heading_deg,
        "GPS",
        *"RRRR",
        *(f"{level:.2f}" for level in spectrum_db - spectrum_db.min()),
    ]
    return ", ".join(map(str, fields)) + "\n"
