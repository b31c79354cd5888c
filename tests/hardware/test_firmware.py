"""`cdf firmware`: the file that it writes is run, and its pins are read as each chip would read them."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import support
from cdf.array.geometry import Array, load_array
from cdf.base.documents import convert
from cdf.base.errors import InputError
from cdf.base.units import wrap
from cdf.cli import main
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.reference import ReferenceClock
from cdf.model.stream import StreamInfo
from cdf_hardware.switch.pico import firmware
from stand_ins.pico_board import Board

REFERENCE_PIN = 6
SEVEN = [1, 2, 3, 4, 5, 6, 7, 0]


def array(sequence=(1, 2, 3, 4, 5, 6, 7, 8, 0), **switch):
    dwell = {} if {"rotation_hz", "dwell_samples"} & set(switch) else {"dwell_s": 30e-6}
    switch = {"sequence": list(sequence), "sync": "free"} | dwell | switch
    return convert({"aerials": {"count": max(sequence), "diameter_m": 0.8}, "switch": switch}, Array, "test")


def port(text, high):
    """The chip's truth table, wired as the file's own heading says. 0 is all off."""
    line = {name: int(pin) in high for pin, name in re.findall(r"GP(\d+) to (\w+)", text)}
    if "A" in line:
        return 1 + line["A"] + 2 * line["B"] + 4 * line["C"]
    address = 4 * line["V1"] + 2 * line["V2"] + line["V3"]
    if line.get("V4"):
        assert address == 0
        return 0
    return 1 + address


def assert_slots(text, ports, dwell_s, allowed_ppm):
    """Over three cycles: the ports come in order, change only on the edges, and the reference is a square wave."""
    trace = Board(text).trace((3 * len(ports) + 0.1) * dwell_s)
    real_s = trace[-1][0] / (3 * len(ports))
    assert abs(real_s / dwell_s - 1) <= allowed_ppm * 1e-6 + 1e-12
    halves = [round(2 * at_s / real_s) for at_s, _ in trace]
    assert np.allclose([at_s for at_s, _ in trace], np.array(halves) * real_s / 2, rtol=1e-9, atol=0)
    for half in range(6 * len(ports)):
        high = trace[np.searchsorted(halves, half, "right") - 1][1]
        assert port(text, high) == ports[half // 2 % len(ports)]
        assert (REFERENCE_PIN in high) == (half % (2 * len(ports)) < len(ports))


def test_the_written_file_runs_the_preset_exactly(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["firmware", "--array", "pico-rtlsdr"]) == 0
    assert "GP2 to V1, GP3 to V2, GP4 to V3, GP5 to V4" in capsys.readouterr().out
    assert_slots((tmp_path / "main.py").read_text(), [1, 2, 3, 4, 5, 6, 7, 8, 0], 30e-6, 0)


@pytest.mark.parametrize(("chip", "off"), [("pe42482", 0), ("PE42582", 0), ("sky13418", 8), ("hmc253", 8)])
def test_each_chip_gets_its_own_codes(chip, off):
    assert_slots(firmware(array(range(1, 9)), chip)[0], range(1, 9), 30e-6, 0)
    text, notes = firmware(array(SEVEN), chip)
    assert_slots(text, [*SEVEN[:-1], off], 30e-6, 0)
    assert any("load on port 8" in note for note in notes) == (off == 8)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, 8), max_size=29), st.floats(np.log(5.7e-6), np.log(6e-3)))
def test_any_sequence_and_dwell_is_kept_within_the_stated_rounding(more, log_dwell):
    sequence, dwell_s = [1, 3, 2, *more], float(np.exp(log_dwell))
    text, notes = firmware(array(sequence, dwell_s=dwell_s), "pe42482")
    stated = re.search(r"within (\d+) ppm", notes[0])
    stated_ppm = int(stated[1]) if stated else 0.001
    assert stated_ppm <= 100
    assert_slots(text, sequence, dwell_s, stated_ppm)


@pytest.mark.parametrize("slots", [31, 32])
def test_the_longest_sequences_fit(slots):
    sequence = list(itertools.islice(itertools.cycle(range(1, 9)), slots))
    assert_slots(firmware(array(sequence, rotation_hz=500), "pe42482")[0], sequence, 1 / 500 / slots, 10)


@pytest.mark.parametrize(("sequence", "rotation_hz"), [([1, 2, 3], 4100), ([1, 2, 3, 4], 1602), ([*SEVEN, 8], 3704)])
def test_the_finder_reads_the_reference_as_opening_the_first_slot(sequence, rotation_hz):
    plan = array(sequence, rotation_hz=rotation_hz, sync="reference")
    times_s, highs = zip(*Board(firmware(plan, "pe42482")[0]).trace(0.11), strict=True)
    # A sound card's samples, each the mean of the pin over its own span, starting part of the way into a cycle.
    area = np.append(0, np.cumsum(np.diff(times_s) * [REFERENCE_PIN in high for high in highs[:-1]]))
    late_s = 0.37 / rotation_hz
    wave = np.diff(np.interp(late_s + (np.arange(4801) - 0.5) / 48e3, times_s, area)) * 48e3
    info = StreamInfo(sample_rate_hz=48e3, centre_hz=None, datatype="rf32_le", channels=2)
    data = np.column_stack([0 * wave, wave / 2]).astype(np.float32)[:, :, None]
    timing = ReferenceClock(plan, info, []).update(Window(info, 0, data, False, 0), [])
    assert abs(wrap((timing.origin_s + late_s) * rotation_hz, 1)) < 0.003


def test_a_dwell_that_rounds_too_far_is_refused_with_one_that_works():
    with pytest.raises(InputError, match="ppm") as refusal:
        firmware(array(dwell_s=32 / 2000.45), "pe42482")
    better_s = float(str(refusal.value).rpartition("= ")[2])
    assert_slots(firmware(array(dwell_s=better_s), "pe42482")[0], [1, 2, 3, 4, 5, 6, 7, 8, 0], better_s, 1)


@pytest.mark.parametrize(
    ("plan", "chip", "words"),
    [
        (load_array("hackrf-operacake"), "pe42482", "own crystal"),
        (load_array("pico-rtlsdr"), "sky13418", "7 aerials"),
        (load_array("pico-rtlsdr"), "ne555", "one of pe42482"),
        (array(range(1, 13)), "pe42482", "8 ports"),
        (array(sync="beacon"), "pe42482", "one switch for one receiver"),
        (array([1, 2, 3] * 11), "pe42482", "room for 32"),
        (array(dwell_samples=72), "pe42482", "dwell_s"),
        (array(SEVEN, dwell_s=6e-6), "sky13418", "from 8.8e-06"),
        (array(dwell_s=0.02), "pe42482", "to 0.016"),
    ],
)
def test_what_the_hardware_cannot_do_is_refused(plan, chip, words):
    with pytest.raises(InputError, match=words):
        firmware(plan, chip)


def test_nothing_is_overwritten_unasked(tmp_path):
    path = tmp_path / "main.py"
    path.write_text("mine")
    refused = support.run_cdf("firmware", "--array", "pico-rtlsdr", cwd=tmp_path)
    assert (refused.returncode, refused.stdout, path.read_text()) == (2, "", "mine")
    assert "--overwrite" in refused.stderr and refused.stderr.count("\n") == 1
    assert main(["firmware", "--array", "earp-vhf", "--output", str(path), "--overwrite"]) == 2
    assert path.read_text() == "mine"
    assert main(["firmware", "--array", "pico-rtlsdr", "--output", str(tmp_path)]) == 2
    assert main(["firmware", "--array", "pico-rtlsdr", "--output", str(path), "--overwrite"]) == 0
    assert Board(path.read_text()).running
