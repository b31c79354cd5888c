"""Numbers and positions as people type them."""

import pytest

from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.base.quantities import parse_quantity
from cdf.base.units import parse_radio_hz
from cdf.cli import _options


@pytest.mark.parametrize(
    "text",
    [
        "145.5",
        "145,5",
        "145,5M",
        "145,500 MHz",
        "145 500 kHz",
        "145.500.000",
        "145,500,000 Hz",
        "145'500,0k",
        "1.455E8",
    ],
)
def test_one_channel_however_it_is_written(text):
    assert parse_radio_hz(text) == 145.5e6


def test_what_was_hertz_still_is():
    assert parse_radio_hz("1296") == 1296


def test_a_comma_with_two_likely_meanings_gets_both():
    with pytest.raises(InputError, match="1296000 Hz or 1296000000 Hz"):
        parse_radio_hz("1,296 MHz")


@pytest.mark.parametrize("text", ["", "s", "1,2,3", "1 2", "10 dB", "1.2.3", "--1", "1,,5", "1e", "12,34.5"])
def test_other_text_is_not_a_number(text):
    with pytest.raises(InputError, match="not a number of seconds"):
        parse_quantity(text, "s")


@pytest.mark.parametrize(
    ("flag", "text", "name", "value"),
    [
        ("--heading", "37°", "heading_deg", 37),
        ("--window", "100ms", "window_s", 0.1),
        ("--window", "0,125", "window_s", 0.125),
        ("--window", "1,500", "window_s", 1.5),  # 1500 s is no window
        ("--duration", "2 min", "duration", 120),
        ("--squelch", "−10dB", "squelch_db", -10),
        ("--squelch", "-10dB", "squelch_db", -10),
        ("--gain", "Auto", "gain_db", "auto"),
        ("--rate", "256ksps", "sample_rate_hz", 256e3),
        ("--rate", "2,4", "sample_rate_hz", 2.4e6),
        ("--bandwidth", "500", "bandwidth_hz", 500),
        ("--band", "144,5-146 MHz", "band", ((144.5e6, 146e6),)),
        ("--format", "CSV", "format", "csv"),
        ("--method", "ML", "method", "ml"),
    ],
)
def test_flags(flag, text, name, value):
    assert getattr(_options(["log", "demo", flag, text]), name) == value


@pytest.mark.parametrize(
    "text",
    [
        "N52.1 W4.3",
        "52 06 00 N 4 18 00 W",
        "52°06′00″N, 4°18′00″W",
        "n 52° 06.000 w 004° 18.000",
        "52°6' -4°18'",
        "52:06, -4:18",
        "52,1; −4,3",
        "52,1 -4,3",
        "4.3W 52.1N",
        "(52.1, -4.3)",
        "52.1 ° -4.3 °",
        "52.1N -4.3",
        "52.1 4.3 W",
    ],
)
def test_one_position_however_it_is_written(text):
    assert parse_position(text) == pytest.approx((52.1, -4.3))


def test_a_locator_is_the_middle_of_its_square():
    assert parse_position("JO22") == (52.5, 5)
    assert parse_position("fn31PR") == pytest.approx((41 + 43.75 / 60, -72 - 42.5 / 60))  # the ARRL's station, W1AW


@pytest.mark.parametrize("text", ["52 06 4 18", "52 61N 4 18E", "52.5 6N 4E", "N52 S4", "4E 52", "ZZ22", "52,1,4,3"])
def test_what_could_be_anywhere_is_refused(text):
    with pytest.raises(InputError, match="not a position"):
        parse_position(text)


@pytest.mark.parametrize(("text", "frequency_hz"), [("145.5", 145.5e6), ("145,5", 145.5e6), ("7100", 7100)])
def test_the_frequency_of_a_design(text, frequency_hz):
    assert _options(["design", "--array", "earp-vhf", "--frequency", text]).frequency == [frequency_hz]
