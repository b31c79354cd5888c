"""The paper's figures two ways: from closed forms, and from simulated IQ through the whole streaming chain.

    .venv/bin/python benchmarks/paper.py

The streamed signal is a carrier with next to no noise, in floating point. A worst case is found by the closed
form, and that very scene is then streamed. "nan" means that cdf withheld the bearing.
"""

import math
from functools import partial

import numpy as np
from msgspec.structs import replace

from cdf.array.geometry import Aerials, Array, Switch
from cdf.array.steering import SPEED_OF_LIGHT_M_S
from cdf.design.circuits import ADCOCK, circuit
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.scene import Emitter, Receiver, Reflection, Scene, Site
from cdf.sim.source import SceneSource
from cdf.theory.bessel import ring_repetitive_error_rad, ring_step_rad
from cdf.theory.site import errors_rad, worst_mast, worst_reflection

CHANNEL_HZ = 121.5e6
WAVELENGTH_M = SPEED_OF_LIGHT_M_S / CHANNEL_HZ
WINDOW_S = 0.05
RECEIVER = Receiver(sample_rate_hz=256e3, centre_hz=CHANNEL_HZ - 60e3, datatype="cf32_le")


def ring(count, wavelengths, stride=1):
    switch = Switch(sync="clocked", dwell_s=500e-6, sequence=tuple(k * stride % count + 1 for k in range(count)))
    return Array(aerials=Aerials(count=count, diameter_m=wavelengths * WAVELENGTH_M), switch=switch)


def streamed_error_deg(array, bearing_deg, reflections=(), site=None, **settings):
    emitter = Emitter(frequency_hz=CHANNEL_HZ, bearing_deg=bearing_deg % 360, cn0_dbhz=130, reflections=reflections)
    scene = Scene(array=array, receiver=RECEIVER, duration_s=WINDOW_S, emitters=(emitter,), site=site or Site())
    events = Pipeline(Settings(window_s=WINDOW_S, bandwidth_hz=25e3, **settings)).run(SceneSource(scene).events())
    found = [bearing for event in events if isinstance(event, Report) for bearing in event.bearings]
    return math.remainder(found[0].bearing_deg - bearing_deg, 360) if found else math.nan


def repetitive(wavelengths, harmonic):
    step_rad = ring_step_rad(8, math.pi * wavelengths, 2)
    stream = partial(streamed_error_deg, ring(8, wavelengths), method="double-delay", harmonic=harmonic)
    return math.degrees(ring_repetitive_error_rad(8, step_rad, harmonic)), max(abs(stream(b)) for b in range(8, 15))


def spacing():
    bearings_deg = np.arange(20, 25, 0.5)
    closed = np.abs(errors_rad(ADCOCK.read, ADCOCK.places_rad, np.radians(bearings_deg))).max()
    square = ring(4, 1 / 3.5)
    return math.degrees(closed), max(abs(streamed_error_deg(square, b, method="adcock")) for b in bearings_deg.tolist())


def site_error(count, wavelengths, method, **settings):
    array = ring(count, wavelengths)
    formula = ADCOCK if method == "adcock" else circuit(method, array, CHANNEL_HZ, **settings)
    worst = worst_reflection(formula.read, formula.places_rad, -20)
    echo = Reflection(bearing_deg=(worst.bearing_deg + worst.apart_deg) % 360, level_db=-20, phase_deg=worst.phase_deg)
    stream = partial(streamed_error_deg, array, worst.bearing_deg, method=method, **settings)
    return worst.error_deg, abs(stream((echo,)) - stream())


def mast_error(level_db, method):
    array = ring(8, 1.25)
    formula = circuit(method, array, CHANNEL_HZ)
    worst = worst_mast(formula.read, formula.places_rad, level_db)
    mast = Site(mast_db=level_db, mast_phase_deg=worst.phase_deg + 360 * 1.25 / 2)  # less the lag over the radius
    stream = partial(streamed_error_deg, array, worst.bearing_deg, method=method)
    return worst.error_deg, abs(stream(site=mast) - stream())


def coupling_error(method):
    stream = partial(streamed_error_deg, ring(8, 1.0), method=method)
    site = Site(coupling_db=-25)
    cases = [(b, replace(site, coupling_phase_deg=phase)) for b in (6, 11, 16) for phase in range(0, 360, 60)]
    return None, max(abs(stream(b, site=coupled) - stream(b)) for b, coupled in cases)


def error_cycles(count, wavelengths):
    """How many times a turn the error of complex commutation repeats: its strongest Fourier line."""
    array = ring(count, wavelengths, stride=count // 2 + 1)
    bearings_deg = np.arange(48) * 7.5
    formula = circuit("complex", array, CHANNEL_HZ, as_built=True)
    closed = errors_rad(formula.read, formula.places_rad, np.radians(bearings_deg))
    streamed = [streamed_error_deg(array, b, method="complex") for b in bearings_deg.tolist()]
    return tuple(int(np.abs(np.fft.rfft(errors))[1:].argmax()) + 1 for errors in (closed, streamed))


PAPERS_APERTURE = 2 / ring_step_rad(8, math.pi, 2)  # §12.2: S²/R is 2 radians
FIGURES = {
    "repetitive error, 1.087 λ, fundamental": partial(repetitive, PAPERS_APERTURE, 1),
    "repetitive error, 1.087 λ, third harmonic": partial(repetitive, PAPERS_APERTURE, 3),
    "repetitive error, 1.25 λ, fundamental": partial(repetitive, 1.25, 1),
    "largest step, 1.25 λ": lambda: (math.degrees(ring_step_rad(8, math.pi * 1.25, 2)), None),
    "spacing error, Adcock": spacing,
    "site error, Adcock": partial(site_error, 4, 1 / 3.5, "adcock"),
    "site error, 8 aerials, 1 λ, double-delay": partial(site_error, 8, 1.0, "double-delay"),
    "site error, 8 aerials, 1 λ, third harmonic": partial(site_error, 8, 1.0, "double-delay", harmonic=3),
    "site error, 8 aerials, 1 λ, ml": partial(site_error, 8, 1.0, "ml"),
    "site error, 12 aerials, 3 λ, double-delay": partial(site_error, 12, 3.0, "double-delay"),
    "site error, 12 aerials, 3 λ, ml": partial(site_error, 12, 3.0, "ml"),
    "error cycles, 5 aerials": partial(error_cycles, 5, 0.85),
    "error cycles, 11 aerials": partial(error_cycles, 11, 2.39),
    **{
        f"mast at {level_db} dB, 1.25 λ, {method}": partial(mast_error, level_db, method)
        for method in ("double-delay", "ml")
        for level_db in (-30, -20, -14)
    },
    **{f"coupling at -25 dB, 1 λ, {method}": partial(coupling_error, method) for method in ("double-delay", "ml")},
}

if __name__ == "__main__":
    print(f"{'degrees, or cycles a turn':46}{'closed form':>12}{'streamed':>12}")
    for name, measure in FIGURES.items():
        print(f"{name:46}" + "".join(f"{'-' if v is None else format(v, '.4g'):>12}" for v in measure()), flush=True)
