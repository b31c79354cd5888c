"""Every method, on simulated scenes."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cdf
from cdf.model.stream import Block, End
from cdf.sim.source import SceneSource
from support import BLANK, CHANNEL_HZ, MAIN_METHODS, bearings, emitter, errors_deg, reports, scene, trusted, worst_deg

FREE_RUNNING = {"clock_error_ppm": 90.0, "start_slot": 2.7}
PLANS = [({}, {}), (BLANK, FREE_RUNNING), ({"sync": "free"}, FREE_RUNNING), ({"sync": "reference"}, FREE_RUNNING)]


def assert_found(found, true_deg, within_deg=1.0, count=3):
    assert len(trusted(found)) == count
    assert worst_deg(found, true_deg) < within_deg


def test_a_hand_worked_wave_from_the_east(method):
    """The third of eight aerials stands due east, so it leads the centre by the whole semi-aperture."""
    lead = np.pi * 3.0 / (299_792_458 / 50e6)
    phases = lead * np.cos(np.radians(90 - 45 * np.arange(8)))
    assert phases[2] == lead
    n = np.arange(100_000)
    noise = np.random.default_rng(1).standard_normal((len(n), 2)) @ [0.02, 0.02j]
    iq = np.exp(1j * (phases[n // 30 % 8] + 2 * np.pi * 0.1003 * n)) + noise
    source = cdf.Samples(iq, sample_rate_hz=1e6, centre_hz=49.9e6)
    assert_found(list(cdf.find_bearings(source, array="earp-vhf", frequencies_hz=[50e6], method=method)), 90, 0.5, 1)


@given(st.sampled_from(MAIN_METHODS), st.sampled_from(PLANS), st.lists(st.integers(0, 64_000), max_size=40))
def test_any_cut_into_blocks_gives_the_same_bearings(method, switch, cuts):
    source = SceneSource(scene(emitter(modulation="fm"), plan=switch[0], faults=switch[1], duration_s=0.25))
    data = np.concatenate([block.data for block in source.blocks(source.info)])
    bounds = [0, *sorted([*cuts, 25_599, 25_600, 25_600, 25_601]), len(data)]
    pieces = [Block(source.info, a, data[a:b]) for a, b in pairwise(bounds)]
    whole = reports([Block(source.info, 0, data), End()], method=method)
    assert [len(report.bearings) for report in whole] == [1, 1, 1]
    assert reports([*pieces, End()], method=method) == whole


@given(st.sampled_from(MAIN_METHODS), st.sampled_from(PLANS), st.floats(0, 360), st.floats(0, 360))
def test_turning_the_scene_turns_the_bearing(method, switch, start_deg, turn_deg):
    before, after = (
        bearings(scene(emitter(at, modulation="am"), plan=switch[0], faults=switch[1], duration_s=0.1), method=method)
        for at in (start_deg, start_deg + turn_deg)
    )
    assert len(before) == len(after) == 1
    assert worst_deg(after, before[0].bearing_deg + turn_deg) < 1


@given(st.sampled_from(MAIN_METHODS), st.floats(-360, 360), st.booleans())
def test_turning_or_renumbering_the_array_leaves_the_bearing(method, orientation_deg, clockwise):
    aerials = {"orientation_deg": orientation_deg, "clockwise": clockwise}
    assert_found(bearings(scene(emitter(), aerials=aerials, duration_s=0.1), method=method), 100, count=1)


@given(st.sampled_from(MAIN_METHODS), st.permutations(range(1, 9)), st.floats(0, 360))
def test_any_switching_order(method, order, true_deg):
    made = scene(emitter(true_deg), plan={"sequence": order}, aerials={"diameter_m": 1.5}, duration_s=0.1)
    assert_found(bearings(made, method=method), true_deg, count=1)


@pytest.mark.parametrize("modulation", ["cw", "am", "fm", "usb", "lsb"])
def test_modulations(method, modulation):
    assert_found(bearings(scene(emitter(modulation=modulation, cn0_dbhz=78)), method=method), 100, 2)


@pytest.mark.parametrize("offset_hz", [0, 2000, 1 / 240e-6, -5500])
def test_carrier_offset_does_not_matter(method, offset_hz):
    assert_found(bearings(scene(emitter(modulation="am", carrier_offset_hz=offset_hz)), method=method), 100, 0.5)


def test_a_carrier_on_the_receivers_centre_is_not_removed_as_dc(method):
    made = scene(emitter(carrier_offset_hz=0), receiver={"centre_hz": CHANNEL_HZ, "dc_dbfs": -60})
    assert_found(bearings(made, method=method), 100, 0.5)


@pytest.mark.parametrize(
    ("aerials", "sequence"),
    [
        ({"count": 3, "diameter_m": 0.4}, [1, 2, 3]),
        ({"count": 3, "diameter_m": 0.5}, [1, 2, 3, 0]),
        ({"count": 4, "diameter_m": 0.7}, [1, 2, 3, 4]),
        ({"count": 7, "diameter_m": 2}, [1, 2, 3, 0, 4, 5, 6, 7]),
        ({"count": 64, "diameter_m": 10}, list(range(1, 65))),
        ({"diameter_m": 2}, [1, 2, 1, 3, 1, 4, 1, 5, 1, 6, 1, 7, 1, 8]),
        ({"diameter_m": 2}, [1, 2, 3, 5, 6, 7]),
        ({"positions_m": [[0, 0], [1, 0.2], [0.7, 1.1], [-0.4, 0.9], [-0.8, -0.3]], "orientation_deg": 33}, None),
    ],
)
@pytest.mark.parametrize("true_deg", [12, 251])
def test_layouts(method, aerials, sequence, true_deg):
    made = scene(emitter(true_deg), aerials=aerials, plan={"sequence": sequence})
    assert_found(bearings(made, method=method), true_deg)


@pytest.mark.parametrize("true_deg", range(5, 90, 12))
def test_an_array_too_sparse_for_the_frequency_is_never_confidently_wrong(method, true_deg):
    found = bearings(scene(emitter(true_deg), aerials={"count": 4, "diameter_m": 3}, duration_s=0.1), method=method)
    assert worst_deg(trusted(found), true_deg) < 2


def test_a_moving_transmitter_is_followed(method):
    found = trusted(bearings(scene(emitter(350, turn_deg_per_s=30), duration_s=0.6), method=method))
    assert len(found) == 6
    assert np.abs(errors_deg(found, [350 + 30 * (b.offset_s + b.duration_s / 2) for b in found])).max() < 0.5


@pytest.mark.parametrize("second_deg", [130, 190, 280])
def test_a_window_shared_by_two_transmitters_gives_no_bearing_between_them(method, second_deg):
    made = scene(emitter(100, stop_s=0.15), emitter(second_deg, start_s=0.15, carrier_offset_hz=-300))
    found = trusted(bearings(made, method=method))
    assert len(found) >= 2
    assert np.minimum(np.abs(errors_deg(found, 100)), np.abs(errors_deg(found, second_deg))).max() < 2


def test_a_receiver_that_gives_zeros_for_a_while(method):
    source = SceneSource(scene(emitter(), receiver={"datatype": "cf32_le"}, duration_s=0.4))
    data = np.concatenate([block.data for block in source.blocks(source.info)])
    data[35_000:90_000] = 0
    found = trusted(bearings([Block(source.info, 0, data), End()], method=method))
    assert len(found) >= 1
    assert worst_deg(found, 100) < 1


def test_clipping_is_flagged(method):
    found = bearings(scene(emitter(), receiver={"level_dbfs": 5}), method=method)
    assert len(found) == 3
    assert all("overload" in bearing.flags for bearing in found)


@pytest.mark.parametrize("centre_hz", [CHANNEL_HZ, CHANNEL_HZ - 3e3, CHANNEL_HZ - 40e3])
@pytest.mark.parametrize("faults", [{}, {"transient_dbhz": 65}])
def test_the_dc_spike_and_switch_clicks_give_no_bearing(method, centre_hz, faults):
    made = scene(faults=faults, receiver={"centre_hz": centre_hz, "dc_dbfs": -10})
    assert bearings(made, frequencies_hz=(CHANNEL_HZ,), method=method) == []


@pytest.mark.parametrize("apart_hz", [12.5e3, 25e3, 1 / 30e-6, 75e3, 300e3])
@pytest.mark.parametrize("modulation", ["cw", "fm"])
def test_a_strong_neighbour_gives_no_bearing_on_this_channel(method, apart_hz, modulation):
    neighbour = emitter(frequency_hz=CHANNEL_HZ + apart_hz, cn0_dbhz=95, modulation=modulation)
    made = scene(neighbour, receiver={"sample_rate_hz": 1.024e6}, duration_s=0.2)
    assert bearings(made, frequencies_hz=(CHANNEL_HZ,), method=method) == []


def test_snr_is_that_in_the_channels_bandwidth(method):
    found = bearings(scene(emitter(cn0_dbhz=58)), method=method)
    assert [bearing.snr_db for bearing in found] == pytest.approx([58 - 10 * np.log10(12_500)] * 3, abs=1.5)
