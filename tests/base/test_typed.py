"""Numbers and positions as people type them."""

import pytest

from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.base.quantities import parse_quantity
from cdf.base.units import parse_dial_hz, parse_radio_hz, split_frequencies
from cdf.cli import _options
from cdf.sim.scene import load_scene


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


def test_a_scene_with_units_in_its_values_and_its_keys(tmp_path):
    (tmp_path / "scene.toml").write_text(
        """duration_min = 1.5
        [array.aerials]
        positions_in = [[0, 10], ["10", 0], [-10, "0 in"]]
        [array.switch]
        rotation_khz = 2
        sync = "Clocked"
        [receiver]
        sample_rate_hz = "256 ksps"
        centre_hz = "145,45"
        level_dbfs = "-20 dBFS"
        [switch]
        cable_phases_deg = ["5°", 0, "-2,5"]
        [route]
        points = ["JO22", [52, 4]]
        speed_km_h = 36
        [[emitter]]
        frequency_hz = "145,500 MHz"
        carrier_offset_hz = "-1,5 kHz"
        position = "N52 06 E4 18"
        """,
        "utf-8",
    )
    scene = load_scene(tmp_path / "scene.toml")
    (emitter,), receiver = scene.emitters, scene.receiver
    assert scene.array.aerials.positions_m == ((0, 0.254), (0.254, 0), (-0.254, 0))
    assert (scene.duration_s, scene.array.switch.rotation_hz, scene.switch.cable_phases_deg) == (90, 2e3, (5, 0, -2.5))
    assert (receiver.sample_rate_hz, receiver.centre_hz, receiver.level_dbfs) == (256e3, 145.45e6, -20)
    assert (scene.route.points, scene.route.speed_m_s) == (((52.5, 5), (52, 4)), 10)
    assert (emitter.frequency_hz, emitter.carrier_offset_hz, emitter.position) == (145.5e6, -1500, (52.1, 4.3))


@pytest.mark.parametrize("line", ["diameter_in = 31.5", 'diameter_m = "31.5 in"', "diameter_m = '2,625 ft'"])
def test_a_ring_measured_in_inches(tmp_path, line):
    text = f'[aerials]\ncount = 8\n{line}\n[switch]\ndwell_s = "40 us"\nsync = "free"'
    (tmp_path / "array.toml").write_text(text, "utf-8")
    if "," in line:  # 2625 ft is a ring that could be built, too
        with pytest.raises(InputError, match=r"0\.8001 m or 800\.1 m"):
            load_array(tmp_path / "array.toml")
    else:
        array = load_array(tmp_path / "array.toml")
        assert (array.aerials.diameter_m, array.switch.dwell_s) == (0.8001, 40e-6)


def test_a_station_file_with_keys_in_other_units(tmp_path):
    text = "[signal]\nwindow_ms = 50\nbandwidth_khz = 12.5\n[[channel]]\nfrequency_mhz = 1296.2"
    (tmp_path / "station.toml").write_text(text, "utf-8")
    options = _options(["log", "demo", "--station", str(tmp_path / "station.toml")])
    assert (options.window_s, options.bandwidth_hz, options.frequencies_hz) == (0.05, 12.5e3, (1296.2e6,))


@pytest.mark.parametrize(
    ("text", "megahertz"),
    [
        ("145,5", [145.5]),
        ("145,5; 145,525 MHz", [145.5, 145.525]),
        ("145,5, 433,5,", [145.5, 433.5]),
        ("145,5M,146,5M", [145.5, 146.5]),
        ("121.5,121.6", [121.5, 121.6]),
        ("145, 146", [145, 146]),
        ("121500000,145500000", [121.5, 145.5]),
        ("145,500,000", [145.5]),
        ("1296, 77.5k", [1296, 0.0775]),
    ],
)
def test_a_list_of_channels(text, megahertz):
    assert [parse_dial_hz(each) / 1e6 for each in split_frequencies(text)] == megahertz


def test_a_list_of_ranges_with_no_spaces():
    assert split_frequencies("144-146,430-440") == ["144-146", "430-440"]
    assert split_frequencies("144,5-145,8") == ["144,5-145,8"]


def test_a_comma_that_may_part_two_channels_gets_both_readings():
    with pytest.raises(InputError, match=r"145\.146, or 145 and 146"):
        split_frequencies("145,146")


def test_a_name_in_a_windows_code_page(tmp_path):
    def name_from(content):
        (tmp_path / "station.toml").write_bytes(content)
        return _options(["log", "demo", "--station", str(tmp_path / "station.toml")]).station_name

    assert name_from('name = "Größe"'.encode("cp1252")) == "Größe"
    assert name_from('name = "Größe"'.encode() + " # café".encode("cp1252")) == "Größe"
    with pytest.raises(InputError, match="save the file as UTF-8"):
        name_from('name = "Холм"'.encode("cp1251"))
