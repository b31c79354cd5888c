"""`--band`: every signal in the capture, each once and with its own bearing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

import cdf
from cdf.array.geometry import load_array
from cdf.engine.pipeline import Pipeline
from cdf.model.settings import Settings
from cdf.model.transmissions import Grouper
from cdf.sim.scene import load_demo
from cdf.sim.source import SceneSource
from support import ALL, BLANK, PICO_HZ, bearings, emitter, errors_deg, pico, reports, scene, shared, truth, usable

CENTRE_HZ = PICO_HZ - 64e3
REAL_SWITCH = {"settle_s": 1.4e-6, "leakage_db": -35}


def at(offset_hz, bearing_deg, cn0_dbhz=70, modulation="fm", **more):
    return {
        "frequency_hz": CENTRE_HZ + offset_hz,
        "bearing_deg": bearing_deg,
        "cn0_dbhz": cn0_dbhz,
        "modulation": modulation,
    } | more


def band(*emitters, **more):
    more["receiver"] = {"centre_hz": CENTRE_HZ} | more.get("receiver", {})
    return pico(*emitters, **more)


def matches(found, sent, within_hz=2000):
    """Every record is of one of these, with an honest sigma; gives how many each has."""
    counts = [0] * len(sent)
    for bearing in found:
        number = int(np.argmin([abs(each["frequency_hz"] - bearing.frequency_hz) for each in sent]))
        assert abs(sent[number]["frequency_hz"] - bearing.frequency_hz) < within_hz, bearing
        assert bearing.usable
        assert abs(errors_deg([bearing], sent[number]["bearing_deg"])[0]) < max(1, 4 * bearing.sigma_deg), bearing
        counts[number] += 1
    return counts


def test_the_shared_busy_band():
    rows, stem = truth("pico-busy-band"), shared("scenes/pico-busy-band")
    found = list(cdf.find_bearings(stem, array="pico-rtlsdr", band="all"))
    assert matches(found, rows, 3000) == [10] * 12
    assert len({bearing.signal for bearing in found}) == 12
    near = [
        bearing
        for bearing in found
        for row in rows
        if abs(bearing.frequency_hz - row["frequency_hz"]) < 3000
        and abs(errors_deg([bearing], row["bearing_deg"])[0]) < 2
    ]
    assert sum(sum(bearing.offset_s == window / 10 for bearing in near) >= 11 for window in range(10)) >= 8


@settings(max_examples=6)
@given(st.permutations(range(-7, 8)), st.lists(st.integers(0, 359), min_size=6, max_size=6), st.booleans())
def test_stations_on_neighbouring_channels(places, bearings_deg, is_real):
    kinds = ["fm", "am", "cw", "fm", "am", "fm"]
    sent = [
        at(25e3 * n + 4e3, deg, 62 + 3 * k, kinds[k])
        for k, (n, deg) in enumerate(zip(places, bearings_deg, strict=False))
    ]
    found = bearings(band(*sent, faults=REAL_SWITCH if is_real else {}, duration_s=0.2), **ALL)
    assert matches(found, sent) == [2] * 6


def test_centre_width_and_level_are_measured():
    sent = [at(-120e3, 10, 80, "noise", width_hz=40e3), at(31e3, 200, 70, "cw")]
    wide, carrier = bearings(band(*sent, duration_s=0.1), **ALL)
    assert wide.frequency_hz == pytest.approx(CENTRE_HZ - 120e3, abs=1000)
    assert carrier.frequency_hz == pytest.approx(CENTRE_HZ + 31e3 + 170, abs=150)
    assert wide.bandwidth_hz == pytest.approx(40e3, rel=0.1)
    assert carrier.bandwidth_hz < 1000
    assert (wide.level_dbfs, carrier.level_dbfs) == pytest.approx((-12.4, -22.4), abs=1)


@pytest.mark.parametrize("image_db", [-22, -40])
def test_sidebands_images_clicks_and_the_dc_spike_are_not_signals(image_db):
    sent = [at(90e3, 73, 95), at(-140e3, 300, 85, "cw")]
    made = band(*sent, receiver={"image_db": image_db, "dc_dbfs": -25}, faults=REAL_SWITCH | {"transient_dbhz": 55})
    assert matches(bearings(made, **ALL), sent) == [3, 3]


def test_a_station_where_anothers_image_would_be_is_a_signal():
    sent = [at(90e3, 73, 85), at(-90e3, 150, 62)]
    assert matches(bearings(band(*sent), **ALL), sent) == [3, 3]


def test_a_spur_inside_the_receiver_is_not_a_signal():
    source = SceneSource(band(at(60e3, 73), receiver={"datatype": "cf32_le"}))
    iq = np.concatenate([block.data for block in source.blocks(source.info)]).view(np.complex64).ravel()
    for offset_hz, level in ((-100e3, 0.1), (130e3, 0.004)):
        iq = iq + level * np.exp(2j * np.pi * offset_hz / 512e3 * np.arange(len(iq)))
    found = cdf.find_bearings(
        cdf.Samples(iq, sample_rate_hz=512e3, centre_hz=CENTRE_HZ), array="pico-rtlsdr", band="all"
    )
    assert matches(found, [at(60e3, 73)]) == [3]


@pytest.mark.parametrize("modulation", ["cw", "am", "fm"])
@pytest.mark.parametrize("plan", [BLANK, {}], ids=["blank", "clocked"])
def test_a_station_on_the_dc_spike(modulation, plan):
    sent = emitter(modulation=modulation, carrier_offset_hz=0.0)
    made = scene(sent, plan=plan, aerials={"diameter_m": 1.0}, receiver={"centre_hz": sent["frequency_hz"]})
    assert matches(usable(bearings(made, **ALL)), [sent])[0] >= 2 * (modulation != "cw")


def test_noise_holds_no_signal():
    assert (
        bearings(scene(plan=BLANK | {"sync": "clocked"}, faults={"transient_dbhz": 50}, duration_s=10.0), **ALL) == []
    )


@pytest.mark.parametrize(
    "keying",
    [
        {"modulation": "ook", "symbol_hz": 2000},
        {"modulation": "ook", "symbol_hz": 40e3},
        {"modulation": "fsk", "symbol_hz": 2000, "deviation_hz": 20e3},
        {"modulation": "fsk", "symbol_hz": 19200, "deviation_hz": 55e3},
    ],
    ids=lambda keying: "-".join(map(str, keying.values())),
)
@pytest.mark.parametrize("length_s", [0.008, 0.04, 0.2])
@pytest.mark.parametrize("beside", [[], [at(-330e3, 20)]], ids=["alone", "beside"])
def test_a_packet_anywhere_is_one_record(keying, length_s, beside):
    start_s = 0.13 if length_s < 0.1 else 0.1
    packet = at(237e3, 141, 76, start_s=start_s, stop_s=start_s + length_s, **keying)
    found = [b for b in bearings(band(packet, *beside, rate_hz=1024e3), **ALL) if b.frequency_hz > CENTRE_HZ]
    assert matches(found, [packet], 2000 + keying.get("deviation_hz", keying["symbol_hz"]) / 4) == [
        1 + (length_s > 0.1)
    ]
    assert found[0].offset_s == pytest.approx(start_s, abs=0.002)
    assert found[0].bandwidth_hz > 2 * keying.get("deviation_hz", 0)


def test_a_tones_sidebands_are_one_signal_but_two_stations_on_one_mast_are_two():
    sent = [at(-100e3, 50, 75, "am", tone_hz=15e3), at(75e3, 200), at(100e3, 200)]
    assert matches(bearings(band(*sent), **ALL), sent) == [3, 3, 3]


def test_a_signal_keeps_its_number_as_it_drifts_and_pauses():
    steps = [at(40e3 + 1500 * n, 80, start_s=n / 10, stop_s=(n + 1) / 10) for n in range(8)]
    heard = reports(band(*steps, at(51e3, 80, start_s=1.5), at(-80e3, 300), duration_s=1.7), **ALL)
    drifting = [b for report in heard for b in report.bearings if b.frequency_hz > CENTRE_HZ]
    assert len(drifting) == 10
    assert len({bearing.signal for bearing in drifting}) == 1
    assert drifting[7].frequency_hz == pytest.approx(steps[7]["frequency_hz"], abs=1000)
    grouper = Grouper()
    ended = [each for report in heard for each in grouper.add(report)] + grouper.finish()
    assert sorted(round(each.summary().duration_s, 1) for each in ended) == [0.2, 0.8, 1.7]


def test_a_steady_signals_frequency_holds_still():
    assert len({bearing.frequency_hz for bearing in bearings(band(at(40e3, 80), duration_s=1.0), **ALL)}) <= 2


def test_past_the_limit_the_strongest_are_kept_and_it_says_so():
    sent = [at(-160e3 + 45e3 * n, 40 * n, 60 + 3 * n) for n in range(7)]
    heard = reports(band(*sent, duration_s=0.2), most_signals=3, **ALL)
    assert matches([b for report in heard for b in report.bearings], sent) == [0, 0, 0, 0, 2, 2, 2]
    assert "more than 3 signals" in heard[0].notes[0]


def test_a_range_a_lockout_and_a_chosen_channel():
    sent = [at(-150e3, 10), at(-50e3, 100), at(50e3, 200), at(100e3, 250), at(150e3, 300)]
    wanted = {"band": ((CENTRE_HZ - 100e3, CENTRE_HZ + 150e3),), "lockout": ((CENTRE_HZ + 50e3,) * 2,)}
    found = bearings(band(*sent), frequencies_hz=(CENTRE_HZ + 100e3,), **wanted)
    assert matches(found, sent) == [0, 3, 0, 3, 3]
    assert {b.frequency_hz for b in found if b.signal is None} == {CENTRE_HZ + 100e3}


@pytest.mark.parametrize("name", ["hf12-skywave", "ham4-fm"])
def test_a_slow_switch_is_told_a_dwell_that_serves(name):
    stem = shared(f"scenes/{name}")
    with pytest.raises(cdf.InputError, match=r"too slow for --band.*one of (\S+) µs or less") as refusal:
        cdf.find_bearings(stem, array=f"{stem}.toml", band="all")
    dwell_s = float(refusal.value.args[0].split("one of ")[1].split()[0]) * 1e-6
    count = load_array(f"{stem}.toml").aerials.count
    made = scene(emitter(modulation="am"), aerials={"count": count, "diameter_m": 1.2}, plan={"dwell_s": dwell_s})
    assert matches(bearings(made, **ALL), [emitter()]) == [3]


def test_a_silent_loss_gives_no_usable_wrong_bearing():
    sent = [at(-90e3, 10), at(80e3, 200)]
    counts = matches(usable(bearings(band(*sent, loss=[{"at_s": 0.25, "samples": 1001}], duration_s=0.6), **ALL)), sent)
    assert min(counts) >= 4


def test_the_picture_has_one_trace_for_each_station():
    seen = []
    list(
        Pipeline(Settings(**ALL), tap=seen.append).run(
            SceneSource(band(at(-90e3, 10, 80), at(80e3, 200, 75, "cw"))).events()
        )
    )
    picture = seen[-1].band.picture()
    offsets_hz = np.linspace(*picture.ends_hz, len(picture.levels_db)) - CENTRE_HZ
    lit = picture.levels_db > picture.floor_db + 10
    assert np.all(np.minimum(np.abs(offsets_hz + 90e3), np.abs(offsets_hz - 80e3))[lit] < 7e3)
    assert set(picture.owners[lit]) >= {signal.number for signal in seen[-1].band.signals}
    assert len(seen[-1].band.signals) == 2


def test_a_crowd_of_signals_is_not_taken_for_a_loss_of_samples():
    """The demo's switch has no all-off slot, so a loss that is only imagined would spoil every later bearing."""
    found = reports(replace(load_demo(busy=True), duration_s=18.0), **ALL, frequencies_hz=(121.5e6,))
    assert not [each for each in found if each.lock == "relative"]
    assert sum(each.lock == "locked" for each in found) > 0.95 * len(found)
