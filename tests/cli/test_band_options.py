"""Bands, lockouts and lists of channels, as people give them."""

import json

import pytest

import cdf
from cdf.base.channel_list import load_channels
from cdf.base.units import parse_range_hz
from support import run_cdf

HEADER = "Location,Name,Frequency,Duplex,Offset,Tone,rToneFreq,cToneFreq,DtcsCode,DtcsPolarity,Mode,TStep,Skip,Comment"
CHIRP = f"""{HEADER}
0,Höhe,145.500000,,0.000000,,88.5,88.5,023,NN,FM,12.50,,"calling, simplex"
1,,145.412500,-,0.600000,Tone,88.5,88.5,023,NN,NFM,12.50,,
2,Noisy,145.450000,,0.000000,,88.5,88.5,023,NN,FM,12.50,S,
3,,0.000000,,,,,,,,,,,
4,=UHF,433.500000,,0.000000,,88.5,88.5,023,NN,FM,12.50,P,
"""
LISTED = {145.5e6: "Höhe", 145.4125e6: "", 433.5e6: "=UHF"}
IN_EUROPE = CHIRP.replace(",", ";").replace(".", ",")


@pytest.fixture
def three(tmp_path):
    lines = [
        'array = "pico-rtlsdr"',
        "duration_s = 0.2",
        "[receiver]",
        "sample_rate_hz = 256e3",
        "centre_hz = 145.46e6",
    ]
    for hz, bearing_deg in ((145.4125e6, 10), (145.45e6, 100), (145.5e6, 200)):
        lines += ["[[emitter]]", f"frequency_hz = {hz}", f"bearing_deg = {bearing_deg}", 'modulation = "fm"']
    (path := tmp_path / "three.toml").write_text("\n".join(lines))
    return path


def heard(found):
    return sorted({round(bearing.bearing_deg, -1) for bearing in found})


@pytest.mark.parametrize(
    "text",
    [
        "144-148M",
        "144M-148M",
        "144 – 148 MHz",
        "144-148",
        "144e6-148e6",
        "144000k-148M",
        "144000000-148M",
        "144 to 148m",
    ],
)
def test_a_range_as_it_is_typed(text):
    assert parse_range_hz(text) == (144e6, 148e6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("148-144M", "lower first"),
        ("12.5k", "--bandwidth"),
        ("2m band", "not a range"),
        ("430-440M", "outside the capture"),
    ],
)
def test_a_band_that_cannot_be(three, text, cause):
    with pytest.raises(cdf.InputError, match=cause):
        cdf.find_bearings(three, band=text)


@pytest.mark.parametrize(
    ("keywords", "bearings_deg"),
    [
        ({"band": "all"}, [10, 100, 200]),
        ({"band": (145.44e6, 145.51e6)}, [100, 200]),
        ({"band": ["145.4-145.42M", (145.49e6, 145.51e6)]}, [10, 200]),
        ({"band": "all", "lockout": 145.45e6}, [10, 200]),
        ({"band": "all", "lockout": ["145.5M", "145.4-145.42M"]}, [100]),
        ({"frequencies_hz": [145.45e6, 145.5e6], "lockout": "145.5"}, [100]),
    ],
)
def test_the_library(three, keywords, bearings_deg):
    assert heard(cdf.find_bearings(three, **keywords)) == bearings_deg


def test_a_station_file_and_what_lies_beyond_the_capture(three, tmp_path):
    (station := tmp_path / "station.toml").write_text(
        'source = "three.toml"\n[signal]\nband = "144-148M"\nlockout = [145.45e6]'
    )
    done = run_cdf("log", "--station", station, "--format", "jsonl")
    assert [round(json.loads(line)["frequency_hz"], -4) for line in done.stdout.splitlines()] == [145.41e6, 145.5e6] * 2
    assert "only the part of the band from 145.36" in done.stderr


@pytest.mark.parametrize(
    "raw",
    [
        CHIRP.encode(),
        CHIRP.replace("\n", "\r\n").encode("utf-8-sig"),
        CHIRP.encode("cp1252"),
        IN_EUROPE.encode("cp1252"),
        CHIRP.replace(",", "\t").encode("utf-16"),
        ("# Frequency list of the club\nsep=,\n" + CHIRP.upper().replace("HÖHE", "Höhe") + ",,,,\n").encode(),
        ("Name, Frequency (kHz)\nHöhe, 145500\n, 145412.5\n=UHF, 433500").encode(),
    ],
)
def test_a_chirp_list_as_it_is_saved(tmp_path, raw):
    (path := tmp_path / "list.csv").write_bytes(raw)
    assert load_channels(path) == LISTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CHIRP.replace("145.500000", "145500000"), "line 2: .*CHIRP's are in MHz"),
        (CHIRP.replace("145.412500", "two metres"), "line 3: the frequency is 'two metres'"),
        ("Name,Frequency\nA,145,5", "more cells than the header"),
        ("Name,Tone\nA,88.5", "no header line with a Frequency column"),
        (HEADER, "has no channels"),
    ],
)
def test_a_list_that_cannot_be_read(tmp_path, text, cause):
    (path := tmp_path / "list.csv").write_text(text, "utf-8")
    with pytest.raises(cdf.InputError, match=cause):
        load_channels(path)


def test_a_recording_gives_the_listed_channels_that_it_holds(three, tmp_path, caplog):
    (path := tmp_path / "list.csv").write_text(CHIRP, "utf-8")
    found = list(cdf.find_bearings(three, channels=path))
    assert {(bearing.frequency_hz, bearing.channel) for bearing in found} == {(145.5e6, "Höhe"), (145.4125e6, None)}
    assert "skipping 1 of the channels" in caplog.text
