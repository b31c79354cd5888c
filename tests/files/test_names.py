"""What is taken from a recording's name, what is said of that, and what is asked instead."""

import pytest

from cdf.base.errors import InputError
from containers import auxi, opened, samples_of, stored, wav, written


def said_of(path, caplog, **options):
    source = opened(path, **options)
    samples_of(source.events())
    return source.info, caplog.text


@pytest.mark.parametrize(
    ("name", "options", "cure"),
    [
        ("capture_4MHz_cf32.iq", {"datatype": "cf32"}, "both --centre and --sample-rate"),
        ("capture_4MHz_cf32.iq", {"datatype": "cf32", "sample_rate_hz": 4e6}, "add --centre"),
        ("capture_2MHz.cu8", {"sample_rate_hz": 2.048e6}, "add --centre"),
        ("capture_2.4M.cu8", {"sample_rate_hz": 2.4e6}, "add --centre"),
        ("test_1050kHz.wav", {}, "add --centre"),
    ],
)
def test_a_frequency_that_may_be_the_rate_is_asked_about(tmp_path, name, options, cure):
    path = written(tmp_path / name, wav(rate_hz=1_050_000) if name.endswith("wav") else stored("f32"))
    with pytest.raises(InputError, match=cure) as refusal:
        opened(path, **options)
    assert "could be the centre frequency or the sample rate" in str(refusal.value)
    assert opened(path, **{"sample_rate_hz": 4e6, **options}, centre_hz=145e6).info.centre_hz == 145e6


@pytest.mark.parametrize(
    "name",
    [
        "SDRSharp_20260301_123456Z_1050000Hz_IQ.wav",
        "HDSDR_20260301_123456Z_1050kHz_RF.wav",
        "baseband_1050000Hz_12-34-56_01-03-2026.wav",
        "20260301T123456Z_1050000_g0abc_iq.wav",
        "gqrx_20260301_123456_1050000_1050000_fc.raw",
        "g001_1.05M_1050k.cu8",
    ],
)
def test_a_programs_own_name_is_not_in_doubt(tmp_path, caplog, name):
    path = written(tmp_path / name, wav(rate_hz=1_050_000) if name.endswith("wav") else stored("f32"))
    info, said = said_of(path, caplog)
    assert (info.centre_hz, info.sample_rate_hz) == (1.05e6, 1.05e6)
    assert "gives the centre frequency 1.05 MHz" in said


def test_a_frequency_that_is_not_the_rate_is_the_centre(tmp_path, caplog):
    info, said = said_of(written(tmp_path / "fox_3580kHz.wav", wav()), caplog)
    assert info.centre_hz == 3.58e6
    assert "gives the centre frequency 3.58 MHz; if that is wrong, give --centre\n" in said


def test_nothing_is_said_of_a_name_that_was_not_needed(tmp_path, caplog):
    said_of(written(tmp_path / "SDRSharp_20260301_123456Z_121460000Hz_IQ.wav", wav("i16", auxi())), caplog)
    flags = {"centre_hz": 1e8, "sample_rate_hz": 1e6, "datatype": "cs8"}
    assert said_of(written(tmp_path / "g001_433.92M_250k.cu8", stored("u8")), caplog, **flags)[1] == ""


@pytest.mark.parametrize(
    ("ending", "datatype"),
    [
        ("complex", "cf32_le"),
        ("complex16s", "ci8"),
        ("complex16u", "cu8"),
        ("complex32s", "ci16_le"),
        ("complex32u", "cu16_le"),
    ],
)
def test_universal_radio_hacker(tmp_path, caplog, ending, datatype):
    path = written(tmp_path / f"HackRF-20260301_123456-433_92MHz-2_4MSps-2MHz.{ending}", stored("f32"))
    info, said = said_of(path, caplog)
    assert (info.centre_hz, info.sample_rate_hz, info.datatype) == (433.92e6, 2.4e6, datatype)
    assert f"433.92 MHz, sample rate 2.4 MHz and datatype {datatype}" in said
