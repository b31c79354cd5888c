"""The real hackrf_transfer and hackrf_operacake, over a stand-in HackRF and Opera Cake."""

import pytest
from msgspec.structs import replace

from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from stand_ins import listening, plug_in_hackrf, receiver
from support import trusted

PRESET = "hackrf-operacake"
SLOW = {"sample_rate_hz": 2e6}  # to spare the machine


@pytest.fixture
def air(tmp_path, monkeypatch):
    air = plug_in_hackrf(tmp_path, monkeypatch)
    air.set(free_dwell_s=0, delay_samples=41)
    return air


def array(count=8, **switch):
    preset = load_array(PRESET)
    return replace(preset, aerials=replace(preset.aerials, count=count), switch=replace(preset.switch, **switch))


def test_the_preset_programs_the_opera_cake_and_measures_the_delay(air):
    with listening(receiver("hackrf", PRESET), within_deg=0.5) as heard:
        heard.trusted()
    assert (air.folder / "plan").read_text() == "".join(f"{port} 240\n" for port in range(8))
    assert "edges are +40." in heard.reports[0].notes[0]
    assert {"rate 8000000", "lna 16", "vga 20", "amp 0", "bias 0", "stop"} <= set(air.calls)
    assert air.calls[-2:] == ["mode 0", "close"]
    assert not air.running()


def test_an_overrun_of_whole_slots_gives_no_wrong_bearing_and_the_count_is_regained(air, caplog):
    """On FM nothing in the signal shows such a loss, and the HackRF tells of it only up to a second later."""
    with listening(receiver("hackrf", PRESET, **SLOW)) as heard:
        heard.trusted()
        air.set(free_dwell_s=0, delay_samples=12)
        air.start("lose", 3 * 240)
        heard.flagged("gap")
        heard.trusted()
    assert "overran" in caplog.text
    assert {flag for bearing in heard.bearings for flag in bearing.flags} == {"gap"}


def test_the_plan_is_loaded_again_after_a_power_cut(air, caplog):
    """With a terminated port for an all-off slot, the delay may be anything."""
    air.set(free_dwell_s=0, aerials=7, delay_samples=333)
    source = receiver("hackrf", array(7, sequence=(1, 3, 5, 7, 2, 4, 6, 0), dwell_samples=None, dwell_s=30e-6), **SLOW)
    with listening(source) as heard:
        heard.trusted()
        air.start("lose", 3 * 60)
        heard.until(lambda: "overflowed" in caplog.text)
        heard.trusted(6)
        assert "trying again" not in caplog.text
        air.start("unplugged")
        heard.until(lambda: "check the cable" in caplog.text)
        air.stop("time-mode")
        air.stop("unplugged")
        heard.flagged("gap")
        heard.trusted()
    assert (air.folder / "plan").read_text().split()[::2] == list("02461357")


def test_another_kind_of_switch_needs_no_opera_cake(air):
    air.set(crystal_ppm=-55)
    air.start("no-cake")
    air.start("pro")
    with listening(receiver("hackrf:serial=c0ffee,amp=1", gain_db=41, ppm=-55, bias_tee=True, **SLOW)) as heard:
        heard.trusted()
        air.start("lose", 50_000)
        heard.flagged("gap")
        heard.trusted()
    assert {"lna 24", "vga 16", "amp 1", "bias 1"} <= set(air.calls)
    assert sum(call.startswith("open") for call in air.calls) == 1


def test_too_much_gain_is_flagged_overload(air):
    air.set()
    with listening(receiver("hackrf:lna=40,vga=20", **SLOW)) as heard:
        heard.flagged("overload")
    assert not trusted(heard.bearings)


@pytest.mark.parametrize(
    ("name", "preset", "fault", "cure"),
    [
        ("hackrf", PRESET, "unplugged", "`hackrf_info` finds it"),
        ("hackrf:serial=beef", "pico-rtlsdr", "none", "any serial="),
        ("hackrf", PRESET, "no-cake", "seated on the HackRF's headers"),
        ("hackrf", PRESET, "pro", "this is a HackRF Pro"),
        ("hackrf:serial=c0ffee", PRESET, "pro", "this is a HackRF Pro"),
        ("hackrf:board=3", PRESET, "none", "use hackrf:board=0"),
    ],
)
def test_a_first_failure_says_what_to_check(air, name, preset, fault, cure):
    air.start(fault)
    with pytest.raises(InputError, match=cure), listening(receiver(name, preset)) as heard:
        heard.trusted()


@pytest.mark.parametrize(
    ("plan", "cure"),
    [
        ({"count": 9}, "has 8 ports"),
        ({"sequence": (*range(1, 9), 0)}, "terminate B4"),
        ({"sequence": (1, 2, 3) * 6}, "holds 16 slots"),
        ({"dwell_samples": 240.5}, "whole samples"),
        ({"dwell_samples": None, "rotation_hz": 4001}, "dwell_samples = 250"),
    ],
)
def test_a_plan_that_an_opera_cake_cannot_follow_is_refused(plan, cure):
    with pytest.raises(InputError, match=cure):
        receiver("hackrf", array(**plan))


def test_the_rate_is_one_that_makes_the_dwell_whole(air):
    assert receiver("hackrf", array(dwell_samples=None, dwell_s=30.1e-6)).info.sample_rate_hz == 10e6
