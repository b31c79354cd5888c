"""A recording from a car that turns a full circle, with a transmitter due north of it."""

from dataclasses import replace

import numpy as np

from cdf.files.sigmf import write_sigmf
from cdf.model.pose import Pose
from cdf.sim.source import SceneSource
from support import pico

TRANSMITTER = "50.02,8"
CABLES_DEG = [25, 20, 0, -20, -25, -15, 0, 15]
_STOPS, _STOP_S = 30, 0.1


def town(path, duration_s=24, **site):
    """A scene: a fast drive round a block on a car's whips, with a transmitter a few streets away."""
    corners = [[50.0, 8.0], [50.002, 8.0], [50.002, 8.003], [50.0, 8.003], [50.0, 8.0003], [50.001, 8.002]]
    lines = ['array = "pico-star"', f"duration_s = {duration_s}", "[receiver]", "sample_rate_hz = 128e3"]
    lines += ["centre_hz = 145.48e6", "[site]", *(f"{k} = {v!r}" for k, v in ({"responses": "car-2m"} | site).items())]
    lines += ["[route]", f"points = {corners}", f"speed_m_s = {1000 / duration_s}", "[[emitter]]"]
    lines += ["frequency_hz = 145.5e6", "position = [50.004, 8.006]", "cn0_dbhz = 66"]
    path.write_text("\n".join([*lines, "[emitter.street]", "level_db = -16", "speed_m_s = 14", "scatterers = 4"]))
    return path


def drive(path, heading_error_deg=0.0, site=None, **faults):
    """The car moves on from one heading to the next in steps of a window."""
    headings_deg = np.arange(_STOPS) * 360 / _STOPS + 1
    legs = [
        {"bearing_deg": -heading_deg, "start_s": n * _STOP_S, "stop_s": (n + 1) * _STOP_S}
        for n, heading_deg in enumerate(headings_deg.tolist())
    ]
    source = SceneSource(pico(*legs, rate_hz=256e3, faults=faults, site=site or {}, duration_s=_STOPS * _STOP_S))
    samples = np.concatenate([block.data for block in source.blocks(source.info)])
    first, size = next(iter(source.blocks(source.info))), round(256e3 * _STOP_S)
    told_deg = (headings_deg + heading_error_deg * np.random.default_rng(0).normal(size=_STOPS)) % 360
    blocks = (
        replace(
            first,
            index=n * size,
            data=samples[n * size : (n + 1) * size],
            pose=Pose(latitude_deg=50.0, longitude_deg=8.0, heading_deg=deg, heading_sigma_deg=heading_error_deg),
        )
        for n, deg in enumerate(told_deg.tolist())
    )
    write_sigmf(path, source.info, blocks, "synthetic")
    return path.with_suffix(".sigmf-meta")
