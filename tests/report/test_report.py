"""`cdf report`: what it finds in logs, and what its page says."""

import gzip
import io
import json
import re
from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser

import numpy as np
import pytest
from msgspec.structs import replace

import cdf
from cdf.cli import main
from cdf.model.records import Bearing
from cdf.outputs.formats import format_for
from cdf.outputs.logfile import lines
from cdf.report import coverage, reading, store
from cdf.report.findings import find
from cdf.report.page import Page
from made import bearing
from support import ROOT

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
HERE = {"latitude_deg": 51.5, "longitude_deg": -0.1, "heading_deg": 0.0}
RELEASED = ROOT / "tests/released"


def stamp(at_s):
    return (NOON + timedelta(seconds=at_s)).isoformat(timespec="microseconds").replace("+00:00", "Z")


def talk(deg, at_s, length_s=2.0, sigma_deg=1.5, **more):
    noise = np.random.default_rng(round(at_s)).normal(0, sigma_deg, round(10 * length_s))
    times_s = (round(at_s + number / 10, 1) for number in range(len(noise)))
    pairs = zip(noise.tolist(), times_s, strict=True)
    return [bearing(deg + off, s, time=stamp(s), sigma_deg=sigma_deg, **more) for off, s in pairs]


def write(path, *talks):
    form, records = format_for(None, path), [each for some in talks for each in some]
    path.write_text(form.header + lines(form, records, is_first=True) + form.footer, "utf-8")
    return path


def account(path, *spans):
    documents = [{"start": stamp(a), "stop": stamp(b), "state": state, "bearings": n} for a, b, state, n in spans]
    path.write_text("".join(json.dumps(each) + "\n" for each in documents))


def found(*paths):
    return find(list(paths), io.BytesIO(), lambda _: None)


def directed(findings):
    return [each for each in findings.signals if each.kind == "directed"]


def outages(findings):
    named = {value: name for name, value in vars(coverage).items() if name.isupper() and isinstance(value, int)}
    (station,), noon_s = findings.stations, NOON.timestamp()
    stretches = coverage.stretches(station.states, findings.clock)
    return [(round(start_s - noon_s), round(stop_s - noon_s), named[state]) for start_s, stop_s, state in stretches]


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_signals_on_one_frequency_are_told_apart_by_bearing(tmp_path):
    often = [talk(359.5, 10 * n, snr_db=30.0) for n in range(40)]
    near = [talk(12, 10 * n + 5, 1.0, snr_db=12.0) for n in range(10)]
    strays = talk(100, 403, 0.1), talk(250, 405, 3, flags=("ambiguous",)), talk(140, 2, 0.1, flags=("ambiguous",))
    findings = found(write(tmp_path / "log.csv", *often, *near, talk(200, 500, 0.6), *strays))
    figures = [(s.bearing_deg, s.transmissions, s.on_air_s, s.snr_db) for s in directed(findings)]
    wanted = [(359.5, 40, 80.1, 30), (12, 10, 10, 12), (200, 1, 0.6, 30)]
    assert np.array(figures) == pytest.approx(np.array(wanted), abs=1)
    assert [(s.kind, s.rows) for s in findings.signals[3:]] == [("flagged", 30), ("scattered", 1)]
    assert directed(findings)[1].first_s == NOON.timestamp() + 5
    assert findings.pictures[0].by_hour_s.sum(axis=0)[12] == pytest.approx(93.8, abs=0.1)


def test_stray_windows_that_agree_by_chance_are_no_signal(tmp_path):
    strays = [talk(200, 1000 * n, 0.1) for n in range(1, 5)]
    findings = found(write(tmp_path / "log.csv", talk(70, 0, 20), *strays, talk(70, 9000, 0.1)))
    assert [(each.kind, each.rows) for each in findings.signals] == [("directed", 200), ("scattered", 5)]
    assert findings.signals[0].last_s == pytest.approx(NOON.timestamp() + 20, abs=0.01)


def test_bearings_from_everywhere_are_not_given_a_direction(tmp_path):
    degrees = np.random.default_rng(1).uniform(0, 360, 3000).tolist()
    records = [bearing(deg, n, time=stamp(n), sigma_deg=2.0) for n, deg in enumerate(degrees)]
    assert [each.kind for each in found(write(tmp_path / "log.csv", records)).signals] == ["scattered"]


def test_a_bands_signal_stays_one_as_it_drifts_and_is_numbered_afresh(tmp_path):
    talks = [talk(70, 10 * n, frequency_hz=145.5e6 + 170 * n, signal=n + 1) for n in range(9)]
    findings = found(write(tmp_path / "log.jsonl", *talks, talk(70, 0, frequency_hz=145.5125e6, signal=20)))
    assert [each.transmissions for each in findings.signals] == [9, 1]


def test_the_answer_does_not_depend_on_how_the_rows_are_cut_ordered_or_repeated(tmp_path, monkeypatch):
    talks = [talk(40 + 100 * (n % 2), 5 * n, 4.0) for n in range(12)]
    pulses = [bearing(300, 100 + n, time=stamp(100 + n), duration_s=0.02) for n in range(9)]

    def figures(*paths):
        return [(s.transmissions, round(s.on_air_s, 1), round(s.longest_s, 1)) for s in found(*paths).signals]

    assert figures(write(tmp_path / "a.csv", *talks, pulses)) == [(6, 24, 4), (6, 24, 4), (1, 0.2, 8)]
    for name, rows in {"_CHUNK_ROWS": 50, "_SAMPLED_ROWS": 5, "_SLICE_ROWS": 35}.items():
        monkeypatch.setattr(store, name, rows)
    both = write(tmp_path / "b.jsonl", pulses, *talks[::-1]), tmp_path / "a.csv"
    assert figures(*both) == [(6, 24, 4), (6, 24, 4), (1, 0.2, 8)]
    assert "489 row(s) were given twice" in found(*both).omissions[0]


def test_downtime_deafness_and_logs_that_were_not_given(tmp_path):
    spans = [(-900, -800, "listening", 5), (-800, 1000, "listening", 20), (2000, 2500, "no-samples", 0)]
    spans += [(2500, 3000, "listening", 0), (3000, 3060, "listening", 7), (3060, 4000, "listening", 20)]
    account(tmp_path / ".log.csv.uptime", *spans, (4000, 5000, "listening", 0), (5000, 6000, "listening", 9))
    days = write(tmp_path / "log-2026-03-01.csv", talk(70, 0)), write(tmp_path / "log.csv.1", [])
    days[1].write_text(write(tmp_path / "other.csv", talk(70, 3500)).read_text())
    findings = found(*days)
    assert outages(findings) == [(1000, 2000, "DOWN"), (2000, 2500, "NO_SAMPLES"), (3000, 3060, "MISSING")]
    assert (findings.clock.start_s - NOON.timestamp(), findings.clock.stop_s - NOON.timestamp()) == (-800, 5000)
    text = Parsed(Page(findings, tmp_path).html("")).text
    assert "listening for 1 h 11 min, down for 16 min 40 s and deaf for 8 min 20 s" in text


def test_what_an_earlier_release_logged_is_not_called_downtime(tmp_path):
    account(tmp_path / ".log.csv.uptime", (1000, 1100, "listening", 0), (3000, 3100, "listening", 0))
    findings = found(write(tmp_path / "log.csv", talk(70, 0), talk(70, 2000)))
    assert outages(findings) == [(2, 1000, "UNKNOWN"), (1100, 2000, "UNKNOWN"), (2002, 3000, "UNKNOWN")]


def test_a_quiet_channel_is_reported_as_one(tmp_path):
    account(tmp_path / ".log.csv.uptime", (0, 7200, "listening", 0))
    text = Parsed(Page(found(write(tmp_path / "log.csv")), tmp_path).html("")).text
    assert "Nothing was heard." in text and "was listening for 2 h 0 min." in text


@pytest.mark.parametrize("ending", ["csv", "jsonl", "geojson", "txt"])
@pytest.mark.parametrize(
    ("log", "degrees"), [("1085720/log", [94]), ("43e4ab7/log", [91]), ("43e4ab7/band", [210, 73])]
)
def test_the_logs_of_both_releases_are_read(log, degrees, ending):
    findings = found(RELEASED / f"{log}.{ending}")
    assert [each.bearing_deg for each in findings.signals] == pytest.approx(degrees, abs=0.6)
    assert findings.is_dated == (ending != "txt") and not findings.logs[0].bad_rows


def test_a_drive_is_one_signal_with_the_fix_that_locate_gives(tmp_path):
    findings = found(path := RELEASED / "43e4ab7/hunt.csv")
    ((wanted,), (solution,)) = cdf.find_fixes(path), findings.solutions.values()
    assert [each.kind for each in findings.signals if each.kind != "flagged"] == ["moving"]
    place = solution.fix.latitude_deg, solution.fix.longitude_deg
    assert place == pytest.approx((wanted.latitude_deg, wanted.longitude_deg), abs=3e-4)
    text = Parsed(Page(findings, tmp_path).html("")).text
    assert f"{place[0]:.5f}, {place[1]:.5f}" in text and "any silence may be downtime" in text


def test_two_stations_give_a_fix_which_is_in_doubt_if_either_hears_two(tmp_path):
    west, east = HERE | {"station": "West"}, HERE | {"station": "East", "longitude_deg": 0.0}
    path = write(tmp_path / "log.csv", talk(45, 0, **west), talk(315, 0, **east))
    (solution,) = found(path).solutions.values()
    assert (solution.fix.latitude_deg, solution.fix.longitude_deg) == pytest.approx((51.531, -0.05), abs=2e-3)
    (solution,) = found(path, write(tmp_path / "more.csv", talk(20, 9, **west))).solutions.values()
    assert "ambiguous" in solution.fix.flags


def test_bad_rows_are_counted_and_named_and_users_text_stays_text(tmp_path, capsys):
    name = '=<script>alert("$x$")</script>, 東京'
    path = write(tmp_path / "<i>.csv", talk(70, 0, station=name, channel="<img src=x>", **HERE))
    rows = path.read_bytes().splitlines(keepends=True)
    rows[3], rows[7] = b"<script>\xff\x00\n", rows[7].replace(b",30.0,", b",nan,")
    rows[9], rows[-1] = b"x" * 200_000 + b"\n", rows[-1][:-30]
    path.write_bytes(b"".join(rows))
    assert main(["report", str(path), "--output", str(tmp_path / "out.html"), "--title", "</title><u>\u202e"]) == 0
    assert "4 row(s)" in (said := capsys.readouterr().err) and "lines 4, 8, 10 and 21" in said
    page = Parsed((tmp_path / "out.html").read_text("utf-8"))
    assert {"script", "i", "u", "link"}.isdisjoint(tag for tag, _ in page.tags)
    sources = [about["src"] for _, about in page.tags if "src" in about]
    assert len(sources) == 4 and all(each.startswith("data:image/svg+xml") for each in sources)
    for words in (name, "<img src=x>", "</title><u>\ufffd", "<i>.csv, line 4: <script>", "4 rows could not be read"):
        assert words in page.text
    assert str(tmp_path) not in page.text


def test_packed_damaged_and_respelt_files_are_read_as_far_as_they_go(tmp_path):
    text = write(tmp_path / "log.csv", talk(70, 0, 200)).read_text()
    (tmp_path / "cut.csv.2.gz").write_bytes(gzip.compress(text.encode())[:20_000])
    respelt = re.sub(r"(?<=\d)\.(?=\d+;)", ",", text.replace(",", ";")) + "no;row;at;all;here\n"
    (tmp_path / "saved.csv.gz").write_bytes(gzip.compress(respelt.encode("utf-16")))
    (tmp_path / "junk.csv").write_text("nothing of the kind\n")
    cut, saved, junk = found(*(tmp_path / name for name in ("cut.csv.2.gz", "saved.csv.gz", "junk.csv"))).logs
    assert 100 < cut.rows < 2000 and "cut short" in cut.troubles[0]
    assert saved.rows == 2000 and "saved.csv.gz could not be read" in saved.troubles[0]
    assert "junk.csv" in junk.troubles[0]


def test_a_clock_that_was_not_set_does_not_squash_the_plots(tmp_path):
    early = [replace(each, time="1970" + each.time[4:]) for each in talk(70, 0, 1.0)]
    findings = found(write(tmp_path / "log.csv", early, talk(70, 0), [bearing(70, time="0001-01-01T00:00:00Z")]))
    assert findings.clock.stop_s - findings.clock.start_s == pytest.approx(2)
    assert findings.signals[0].rows == 30 and "10 row(s) are dated more than a year" in findings.omissions[1]
    assert "1 row(s) have an impossible year" in findings.omissions[0]


def test_a_log_with_no_dates_frequency_or_usable_bearing_still_gives_a_page(tmp_path):
    records = [bearing(70, at_s, frequency_hz=None, flags=("uncalibrated",)) for at_s in (50.0, 0.0)]
    text = Parsed(Page(found(write(tmp_path / "log.txt", records)), tmp_path).html("")).text
    assert "It has no dates" in text and "flagged as doubtful" in text and "070°" not in text


def test_progress_runs_forward(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_PROGRESS_ROWS", 100)
    shares = []
    find([write(tmp_path / f"{n}.csv", talk(70, 100 * n, 50)) for n in range(2)], io.BytesIO(), shares.append)
    assert shares == sorted(shares) and len(set(shares)) > 6 and 0.9 < shares[-1] <= 1


def test_the_quick_reader_knows_the_records_fields_in_their_order():
    assert reading.Row.__struct_fields__ == Bearing.__struct_fields__


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere.csv", "does not exist"),
        ("empty.csv", "holds no bearings"),
        ("mine.html", "mine.html"),
        ("log.csv --output log.csv", "a .html name"),
        ("log.csv --output no/such.html", "folder that exists"),
        ("log.csv --output mine.html", "left alone"),
        ("*.jsonl", "no logs in"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_touched(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "log.csv", talk(70, 0)), write(tmp_path / "empty.csv")
    (tmp_path / "mine.html").write_text("<p>mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["report", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
