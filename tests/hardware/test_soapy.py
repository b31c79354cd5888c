"""The real libSoapySDR, with a stand-in module, and with the real SoapyRTLSDR over a stand-in for libusb."""

import json
import time
from datetime import datetime
from pathlib import Path

import pytest

from cdf.base.errors import InputError
from stand_ins import CHANNEL_HZ, TRUE_DEG, listening, need_old_driver, plug_in_dongle, plug_in_soapy, receiver
from support import run_cdf, trusted, unavailable

NAME = "soapy:driver=standin"


@pytest.fixture
def air(tmp_path, monkeypatch):
    return plug_in_soapy(tmp_path, monkeypatch)


@pytest.fixture
def dongle(tmp_path, monkeypatch):
    module = next(Path("/usr/lib").glob("*/SoapySDR/modules0.8/librtlsdrSupport.so"), None)
    plug_in_soapy(tmp_path, monkeypatch, module or unavailable("needs Debian's soapysdr0.8-module-rtlsdr"))
    return plug_in_dongle(tmp_path, monkeypatch)


def test_cdf_log_gives_true_bearings_and_none_of_the_drivers_chatter(air):
    air.set(crystal_ppm=70)
    done = run_cdf("log", f"{NAME},antenna=HIGH", "--array", "pico-rtlsdr", "--frequency", CHANNEL_HZ, "--ppm", 70,
                   "--gain", 33, "--bias-tee", "--duration", 0.5, "--format", "jsonl")  # fmt: skip
    assert (done.returncode, done.stderr.count("\n")) == (0, 1)
    assert "DC block" in done.stderr
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(found) >= 5
    assert all(abs(row["bearing_deg"] - TRUE_DEG) < 1 and not row["flags"] for row in found)
    assert air.calls[-6:] == ["antenna HIGH", "gain 33", "biasT_ctrl true", "stop", "biasT_ctrl false", "close"]
    assert not air.running()


@pytest.mark.parametrize("shown_by", ["an-error", "stamps-only"])
def test_an_overflow_is_a_gap_of_about_its_length(air, caplog, shown_by):
    air.start(shown_by)
    with listening(receiver(NAME)) as heard:
        heard.trusted()
        assert "overflowed" not in caplog.text
        air.start("lose", 456_000)
        heard.flagged("gap")
        heard.trusted()
    assert "overflowed 1 time" in caplog.text
    assert heard.reports[-1].lost_samples > 100_000


@pytest.mark.parametrize("fault", ["unplugged", "crash", "stalled"])
def test_a_driver_that_fails_is_started_again(air, caplog, fault):
    with listening(receiver(NAME)) as heard:
        heard.trusted()
        air.start(fault)
        heard.until(lambda: "trying again" in caplog.text)
        (air.folder / fault).unlink(missing_ok=True)
        heard.flagged("gap")
        heard.trusted()
    assert not air.running()


def test_the_rate_that_the_device_really_took_is_used(air, caplog):
    air.start("other-rate")
    with listening(receiver(NAME)) as heard:
        heard.trusted()
    assert "samples at 768000 S/s" in caplog.text


def test_too_much_gain_is_flagged_overload(air):
    with listening(receiver(NAME, gain_db=55)) as heard:
        heard.flagged("overload")
    assert not trusted(heard.bearings)


@pytest.mark.parametrize(
    ("name", "options", "cure"),
    [
        ("soapy:driver=absent", {}, "its module is installed"),
        ("soapy:driver=null,type=null", {}, "has no receiver"),
        (f"{NAME},antenna=MID", {}, "it has LOW, HIGH"),
        (NAME, {"sample_rate_hz": 1e6}, "it takes 912 kHz, 2.5 MHz"),
        (NAME, {"frequencies_hz": (7e6,)}, "it takes 24 MHz to 1800 MHz"),
        (NAME, {"gain_db": 61}, "give 0 to 60 dB"),
        (NAME, {"gain_db": "auto"}, "has no --gain auto"),
    ],
)
def test_what_the_device_cannot_do_is_refused_at_once(air, name, options, cure):
    with pytest.raises(InputError, match=cure):
        receiver(name, **options)
    assert not air.running()


def test_an_rtl_sdr_has_no_gaps_and_keeps_time(dongle, caplog):
    with listening(receiver("soapy:driver=rtlsdr")) as heard:
        heard.trusted(15)
        assert datetime.fromisoformat(heard.bearings[-1].time).timestamp() < time.time() + 0.1
    assert trusted(heard.bearings) == heard.bearings
    assert "overflowed" not in caplog.text


@pytest.mark.parametrize(
    ("fault", "channel_hz", "cure"),
    [("v4", CHANNEL_HZ, "Blog V4"), ("hot", CHANNEL_HZ, "could not lock"), ("none", 24.9e6, "it takes 26.3 MHz")],
)
def test_an_rtl_sdr_that_would_be_deaf_is_refused(dongle, fault, channel_hz, cure):
    if fault == "v4":
        need_old_driver()
    dongle.start(fault)
    with (
        pytest.raises(InputError, match=cure),
        listening(receiver("soapy:driver=rtlsdr", frequencies_hz=(channel_hz,))) as heard,
    ):
        heard.trusted()
