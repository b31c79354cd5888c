"""The lines that an NMEA device or gpsd sends, sound and damaged."""

import functools
import itertools
import json
import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from talking_gps import driven, rmc, sentence

from cdf.net import frames
from cdf.sources.navigator import GpsFix, Navigator, NoFix
from cdf_hardware.position import gpsd, lines, nmea


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        ([sentence("HCHDG,98.3,1.0,E,12.6,W")], 86.7),
        ([sentence("HCHDG,355.0,,,7.0,E")], 2),
        ([rmc(variation="3.0,W"), sentence("HCHDG,98.0,,,,")], 95),
        ([sentence("GPTHS,77.5,A")], 77.5),
        ([sentence("GPTHS,77.5,E")], None),  # estimated
        ([rmc(variation="3.0,W"), sentence("HCHDM,98.0,M")], 95),
        ([b"\xff\x00" + sentence("IIHDT,12.5,T")], 12.5),
        ([sentence("IIHDT,12.5,T").replace(b"12", b"13")], None),
        ([sentence("IIHDT,nan,T")], None),
    ],
)
def test_compass_sentences(sentences, expected):
    *_, reading = map(nmea.Parser().parse, sentences)
    assert (reading and reading.heading_deg) == pytest.approx(expected)
    assert not (reading and reading.is_magnetic)


@pytest.mark.parametrize(
    ("parser", "line"),
    [
        (nmea, sentence("HCHDG,98.0,,,,")),
        (nmea, sentence("HCHDM,98.0,M")),
        (gpsd, sentence("HCHDM,98.0,M")),
        (gpsd, b'{"class":"ATT","mheading":98.0}'),
        (gpsd, b'{"class":"ATT","heading":98.0,"mag_st":"N"}'),
    ],
)
def test_a_magnetic_heading_is_never_taken_for_true(parser, line):
    navigator, reading = Navigator(None), parser.Parser().parse(line)
    navigator.hear(reading, 0)
    assert navigator.pose(0).heading_deg is None
    navigator.hear(GpsFix(47.6, -122.3, 0, 0), 1)
    navigator.hear(reading, 1)
    assert navigator.pose(1).heading_deg == pytest.approx(98 + 14.8, abs=0.5)  # Seattle, from 2025 to 2030


def assert_sane(reading):
    navigator = Navigator(None)
    if reading:
        navigator.hear(reading, 0)
    block = replace(next(BLOCKS), pose=navigator.pose(0))
    assert frames.decode(frames.encode(block)).pose == block.pose  # which checks every range


BLOCKS = itertools.cycle([replace(block := next(driven()), data=block.data[:1])])
FIELDS = st.sampled_from(["", *"AVNSEWx", "120000", "010326", "3354.00", "9999.9", "-5", "nan", "inf", "1e9", "360"])


@settings(max_examples=300)
@given(st.sampled_from(["GNRMC", "HCHDG", "GPHDT"]), st.dictionaries(st.integers(0, 11), FIELDS), st.integers(0, 13))
def test_no_nmea_sentence_gives_an_error_or_an_impossible_pose(kind, changes, length):
    fields = [changes.get(place, field) for place, field in enumerate(rmc().decode()[7:-5].split(","))]
    assert_sane(nmea.Parser().parse(sentence(",".join([kind, *fields[:length]]))))


@settings(max_examples=300)
@given(
    st.dictionaries(
        st.sampled_from(["class", "mode", "lat", "lon", "speed", "track", "heading", "time"]),
        st.sampled_from(["ATT", None, 1, 3, -1, 360, 91.0, 1e300, math.nan, [], "x"]),
    ),
    st.integers(0, 200),
)
def test_no_gpsd_line_gives_an_error_or_an_impossible_pose(changes, length):
    fields = {"class": "TPV", "mode": 3, "lat": 1.0, "lon": 2.0, "speed": 9.0, "track": 4.0} | changes
    assert_sane(gpsd.Parser().parse(json.dumps(fields).encode()[:length]))


def test_a_second_device_without_a_fix_does_not_spoil_the_first():
    parse = gpsd.Parser().parse
    assert isinstance(parse(b'{"class":"TPV","device":"gps","mode":2,"lat":1,"lon":2}'), GpsFix)
    assert parse(b'{"class":"TPV","device":"compass","mode":1}') is None
    assert isinstance(parse(b'{"class":"TPV","device":"gps","mode":1}'), NoFix)


@given(st.lists(st.integers(0, 40)))
def test_lines_do_not_depend_on_how_they_arrive(cuts):
    text = b"one\r\ntwo\n\nthree\r" + b"x" * 20 + b"\n"
    pieces = [b"y" * (lines.MAX_LINE_BYTES + 1), *(text[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), 99]))]
    found = []
    with pytest.raises(TimeoutError):
        found.extend(lines.split(functools.partial(next, iter(pieces), b"")))
    assert list(filter(None, found)) == [b"one", b"two", b"three", b"x" * 20]
