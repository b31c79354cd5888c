"""The presets of the two build guides, simulated at their receivers' real sample rates."""

import msgspec
import pytest

import support
from cdf.array.geometry import load_array

RTL_SDR = {"sample_rate_hz": 2.4e6}
FREE_RUNNING = {"clock_error_ppm": -180, "start_slot": 3.4}
BUILDS = [
    ("pico-star", {"sample_rate_hz": 1.024e6}, FREE_RUNNING),
    ("pico-rtlsdr", RTL_SDR, FREE_RUNNING),
    ("pico-rtlsdr", {"sample_rate_hz": 1.024e6}, FREE_RUNNING),
    ("hackrf-operacake", {"sample_rate_hz": 8e6, "datatype": "ci8"}, {}),
]


@pytest.mark.parametrize(("preset", "receiver", "clock"), BUILDS)
@pytest.mark.parametrize(("frequency_hz", "true_deg", "allowed_deg"), [(145.5e6, 73.0, 1.0), (433.5e6, 251.0, 0.4)])
def test_a_build_gives_true_bearings_on_2_m_and_70_cm(preset, receiver, clock, frequency_hz, true_deg, allowed_deg):
    scene = support.scene(
        support.emitter(true_deg, frequency_hz=frequency_hz, modulation="fm", cn0_dbhz=65),
        array=msgspec.to_builtins(load_array(preset)),
        receiver=receiver | {"centre_hz": frequency_hz - 250e3},
        faults=clock | {"settle_s": 1.4e-6, "leakage_db": -35},
        duration_s=0.2,
    )
    found = support.trusted(support.bearings(scene))
    assert len(found) == 2 and max(each.sigma_deg for each in found) < 2 * allowed_deg
    assert support.worst_deg(found, true_deg) < allowed_deg
