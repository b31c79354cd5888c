"""Scanning, through the real librtlsdr and rtl_tcp over a stand-in dongle."""

import json
from itertools import groupby, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from cdf.engine.scanner import Scanner
from cdf.model.settings import Settings, SourceOptions
from cdf.model.stream import Source, StreamInfo
from cdf_hardware.receivers.steps import plan_steps
from made import report
from stand_ins import CHANNEL_HZ, TRUE_DEG, plug_in_dongle, rtl_tcp
from support import free_port, run_cdf

OTHER_HZ, OTHER_DEG = 435.8e6, 40
RATES_HZ = (1.024e6, 2.048e6, 2.4e6)


@pytest.fixture
def air(tmp_path, monkeypatch):
    (air := plug_in_dongle(tmp_path, monkeypatch)).set(decoy_hz=OTHER_HZ)
    return air


def scan(name, *words):
    """The stations in the order that they were heard, each with its records. None may be anywhere else."""
    done = run_cdf("log", name, "--array", "pico-rtlsdr", "--rate", "1.024M", "--format", "jsonl", *words)
    assert done.returncode == 0, done.stderr
    assert "scanning in" in done.stderr
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    for row in rows:
        true_hz, true_deg = (CHANNEL_HZ, TRUE_DEG) if row["frequency_hz"] < 435e6 else (OTHER_HZ, OTHER_DEG)
        assert abs(row["frequency_hz"] - true_hz) < 1000
        assert row["flags"] or abs(row["bearing_deg"] - true_deg) < 2
    assert sum(not row["flags"] for row in rows) > 0.8 * len(rows)
    assert all(one["offset_s"] < other["offset_s"] for one, other in pairwise(rows))
    return [list(run) for _, run in groupby(rows, lambda row: row["frequency_hz"] < 435e6)]


def test_a_band_is_scanned_and_each_signal_keeps_its_number(air):
    runs = scan("rtlsdr", "--band", "433.7-436M", "--duration", 2.4)
    assert len(runs) >= 3
    assert len({row["signal"] for run in runs for row in run}) == 2
    assert sum(call.startswith("open") for call in air.calls) == 1


def test_rtl_tcp_is_retuned_on_one_connection_and_what_was_on_its_way_is_dropped(air):
    with rtl_tcp(port := free_port()):
        channels = ["--frequency", CHANNEL_HZ, "--frequency", OTHER_HZ]
        assert len(scan(f"rtl_tcp://127.0.0.1:{port}", *channels, "--duration", 1.6)) >= 3


def test_a_hold_stays_on_a_signal_and_a_lockout_frees_it(air):
    words = ["--band", "433.7-436M", "--hold", "--duration", 1.6]
    (held,) = scan("rtlsdr", *words)
    assert len(held) >= 15
    (other,) = scan("rtlsdr", *words, "--lockout", "433.92M")
    assert other[0]["frequency_hz"] > 435e6


def test_a_hold_ends_a_moment_after_its_signal():
    steps, source = [], Source()
    source.step_on = lambda: steps.append(number)
    scanner, info = Scanner(source), StreamInfo(sample_rate_hz=1e6, centre_hz=1e8, datatype="cu8", run="first")
    for number in range(60):
        scanner.hear(info, report(10 if number < 20 else None, number / 10), Settings(hold=True))
    assert steps == [34]


def planned(**options):
    return plan_steps("it", SourceOptions(array=load_array("pico-rtlsdr"), **options), RATES_HZ, "cu8")


@given(st.floats(30e6, 900e6), st.floats(50e3, 60e6), st.floats(0, 1))
def test_every_part_of_a_band_lies_well_inside_some_step(low_hz, width_hz, share):
    steps = planned(band=((low_hz, low_hz + width_hz),))
    assert min(abs(low_hz + share * width_hz - s.centre_hz) - 0.425 * s.sample_rate_hz for s in steps) < -10e3
    assert len(steps) <= width_hz / 1.8e6 + 1


def test_two_megahertz_need_no_scan():
    assert len(planned(band=((144e6, 146e6),))) == 1


@given(st.sets(st.integers(0, 3000), min_size=1, max_size=200))
def test_every_listed_channel_is_in_one_step(numbers):
    channels_hz = tuple(144e6 + 12.5e3 * number for number in sorted(numbers))
    steps = planned(frequencies_hz=channels_hz, channels="list.csv")
    assert tuple(sorted(hz for step in steps for hz in step.frequencies_hz)) == channels_hz
    assert all(abs(hz - step.centre_hz) < step.sample_rate_hz / 2 for step in steps for hz in step.frequencies_hz)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band": ((0.0, float("inf")),)}, "give --centre, or a range"),
        ({"band": ((144e6, 148e6),), "may_scan": False}, "only `cdf log` and `cdf gui` scan"),
        ({"band": ((144e6, 148e6),), "lockout": ((100e6, 200e6),)}, "locked out"),
        ({"band": ((30e6, 6e9),)}, "steps to scan"),
    ],
)
def test_what_cannot_be_scanned(options, cause):
    with pytest.raises(InputError, match=cause):
        planned(**options)
