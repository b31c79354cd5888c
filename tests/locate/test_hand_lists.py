"""Lists of bearings as people keep them, and a KrakenSDR's logs. The bearings point at 50°N 8°E unless said."""

import pytest
from geographiclib.geodesic import Geodesic

import cdf
from cdf.base.places import parse_bearing, parse_position
from support import shared

PLAIN = "lat,lon,bearing\n49.9937,8.0,0\n50.0,7.9916,90\n50.0045,8.007,225\n"
UTM = "Easting,Northing,Azimuth\n428324,5538409,0\n427731,5539117,90\n428842,5539603,225\n"


def miss_m(fix, place=(50, 8)):
    return Geodesic.WGS84.Inverse(fix.latitude_deg, fix.longitude_deg, *place)["s12"]


def with_column(text, name, *cells):
    lines = text.splitlines()
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, [name, *(cells * 9)], strict=False))


@pytest.fixture
def fixes(tmp_path):
    def of(text, encoding="utf-8", **keywords):
        (path := tmp_path / "list.csv").write_text(text, encoding)
        return cdf.find_fixes(path, **keywords)

    return of


def test_a_hunters_list_needs_no_time_or_sigma():
    (fix,) = cdf.find_fixes(shared("cases/hand-list.csv"))
    assert (miss_m(fix) < 20, fix.flags) == (True, ())


def test_names_keep_transmitters_apart():
    first, second = cdf.find_fixes(shared("cases/hand-two-names.csv"))
    assert (first.channel, second.channel) == ("Fox 1", "Fox 2")
    assert max(miss_m(first), miss_m(second, (49.9973, 8.0126))) < 25


@pytest.mark.parametrize(
    "text",
    [
        "Sunday's hunt\n\n" + PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\n;;\n"),
        "Notes\tAZIMUTH (°)\tLong.\tLatitude\nfaint\t360\t8\t49.9937\n\t90°\t7.9916\t50\nx\tSW\t8.007\t50.0045",
        "Lat,Lon,Brg\n49°59.622'N,8°0'E,000T\nN50 0.0,E7 59.496,090\n50 0 16.2 N,8 0 25.2 E,S45W\n",
        "lat deg,lat min,lon deg,lon min,bearing\n49,59.622,8,0,0\n50,0,7,59.496,90\n50,0.27,8,0.42,225\n",
        'Position,Bearing\n"49.9937, 8.0",0\nN50 0 E7 59.496,90\n32U 428842 5539603,225\n',
        PLAIN.replace(",", "   "),
        PLAIN.replace("lat,lon", "Y,X").replace("8.0,", "8.0000,").replace("50.0,", "50.0000,").replace("007", "0070"),
        with_column(UTM, "UTM_Zone", "32U"),
        "UTM zone 32N\n" + UTM,
        with_column(PLAIN, "Name", "Church", "Bridge", "Mill"),
        with_column(PLAIN, "Heading", 10, 200, 77),
        with_column(PLAIN, "Magnetic bearing", 5, 6, 7).replace(",bearing", ",True bearing"),
        "lat,lon,heading,relative bearing\n49.9937,8.0,350,10\n50.0,7.9916,180,-90\n50.0045,8.007,0,225\n",
        "lat,lon,mag bearing,declination\n49.9937,8.0,20,20W\n50.0,7.9916,110,-20\n50.0045,8.007,245,20° W\n",
    ],
)
def test_one_hunt_however_it_is_written(fixes, text):
    (fix,) = fixes(text)
    assert (miss_m(fix) < 20, fix.bearings) == (True, 3)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_as_windows_saves_it(fixes, encoding):
    (fix,) = fixes(with_column(PLAIN, "Fox", "Bär", "BÄR").replace("\n", "\r\n"), encoding)
    assert (fix.channel, fix.bearings) == ("Bär", 3)


@pytest.mark.parametrize(
    "text",
    [
        "lat (S),lon (W),bearing\n50.0063,8.0,0\n50.0,8.0084,90\n49.9955,7.993,225\n",
        "lat,N/S,lon,E/W,bearing\n50.0063,S,8.0,W,0\n50.0,S,8.0084,W,90\n49.9955,S,7.993,W,225\n",
        "zone,easting,northing,bearing\n29S,571657,4460190,0\n29F,571064,4460898,90\n29 south,572174,4461383,225\n",
    ],
)
def test_south_and_west(fixes, text):
    assert miss_m(*fixes(text), (-50, -8)) < 30


@pytest.mark.parametrize(
    ("header", "mark", "north"),
    [
        ("lat,lon,Bearing (mag)", "", None),
        ("lat,lon,bearing", "M", None),
        ("lat,lon,compass", "", "magnetic"),
        ("Magnetic bearings\nlat,lon,bearing", "", None),
    ],
)
def test_magnetic_bearings_are_made_true(fixes, header, mark, north):
    """In Seattle a compass points about 15° east of north."""
    (fix,) = fixes(f"{header}\n47.59,-122.3,345{mark}\n47.6,-122.315,75{mark}\n", north=north)
    assert miss_m(fix, (47.6, -122.3)) < 50


def test_frequencies_and_days_keep_fixes_apart(fixes, caplog):
    text = PLAIN + PLAIN.partition("\n")[2] * 2
    text = with_column(
        with_column(text, "Freq", *['"150,115"'] * 6, *[150.2] * 3), "Date", *["5/1/26"] * 3, *["5/2/26"] * 6
    )
    assert [(fix.frequency_hz, fix.bearings) for fix in fixes(text)] == [(150.115e6, 6), (150.2e6, 3)]
    assert "--each Date" in caplog.text
    assert [fix.channel for fix in fixes(text, each="date")] == ["5/1/26", "5/2/26", "5/2/26"]


def test_a_list_joins_the_channel_that_is_asked_for(fixes):
    assert fixes(PLAIN, frequencies_hz=145.5e6)[0].frequency_hz == 145.5e6


def test_a_bad_row_is_named_and_left_out(fixes, caplog):
    (fix,) = fixes(PLAIN + "50.1,8.1,NA\n50.1,8.1,450\n")
    assert fix.bearings == 3
    assert "line 6: '450' is not a bearing" in caplog.text
    assert "1 row(s) have no bearing" in caplog.text


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (UTM, "give --zone"),
        (with_column(UTM, "zone", "32S").replace(",55", ",40"), "32north or 32south"),
        (PLAIN.replace("bearing", "compass"), "--north true or --north magnetic"),
        (with_column(PLAIN, "Declination", 3), "--north true or --north magnetic"),
        (with_column(PLAIN, "Bearing", 3), "two columns"),
        (PLAIN.replace("bearing", "way"), "line 1 is named as a bearing"),
        (PLAIN.partition("\n")[2], "no row of names"),
        (PLAIN.replace(".", ","), "more cells than the header"),
        ("lat,lon,bearing\n4959.62N,00800.00E,0\n", "line 2: '4959.62N' is not a latitude"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cure(fixes, text, cure):
    with pytest.raises(cdf.InputError, match=cure):
        fixes(text)


def test_the_zone_may_be_given(fixes):
    assert miss_m(*fixes(UTM, zone="32")) < 20


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("45,5°", (45.5, None, None)),
        ("045 mag +/- 10", (45, True, 10)),
        ("NNW (true)", (337.5, False, None)),
        ("N30W", (330, None, None)),
        ("360 degrees ±5° M", (0, True, 5)),
    ],
)
def test_a_bearing_as_it_is_written(text, read):
    assert parse_bearing(text) == read


def test_utm_against_a_published_place():
    assert parse_position("17T 630084 4833438") == pytest.approx((43.642567, -79.387139), abs=2e-5)  # the CN Tower


def kraken(shape="UCA"):
    looks = [(49.9937, 8.0, 90, 270), (50.0, 7.9916, 30, 60), (50.0045, 8.007, 300, 285), (0.0, 0.0, 0, 10)]
    return "".join(
        f"{1777716000000 + 1000 * n}, {relative}, 4.2, -31.0, 145500000, {shape}, 436, NOCALL, {north}, {east}, "
        f"{heading}, {heading}, GPS, R, R, R, R{', 0.00' * 360} \n"
        for n, (north, east, heading, relative) in enumerate(looks)
    )


@pytest.mark.parametrize("text", [kraken(), kraken().replace(", ", ";").replace(".", ",")], ids=["as written", "saved"])
def test_a_krakens_log(fixes, text, caplog):
    (fix,) = fixes(text + text[:45])
    assert (miss_m(fix) < 10, fix.bearings, fix.frequency_hz) == (True, 3, 145.5e6)
    assert fix.time == "2026-05-02T10:00:02.000000Z"
    assert "line 5" in caplog.text
