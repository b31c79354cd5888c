"""Logs that are left alone for a month: kills, power cuts, full disks and readers that stall."""

import csv
import json
import os
import signal
import subprocess
import threading
import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from cdf.base.errors import InputError
from cdf.model.records import Bearing
from cdf.model.settings import check_name
from cdf.outputs import spool
from cdf.outputs.formats import csv_text, format_for
from cdf.outputs.logs import Log
from made import placed
from support import CDF, ROOT, fetch, free_port, limited, posix_only, run_cdf, wait_for, write_scene

ENDINGS = ["csv", "jsonl", "geojson"]


def numbered(*numbers):
    return [placed(offset_s=float(number)) for number in numbers]


def append(path, bearings, **options):
    with closing(Log(None, path, **options)) as log:
        log.write(bearings)


def records(path):
    """As a strict reader of each format finds them."""
    text = path.read_text("utf-8")
    if path.suffix == ".geojson":
        return [feature["properties"] for feature in json.loads(text)["features"]]
    assert text == "" or text.endswith("\n")
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in text.splitlines()]
    rows = list(csv.DictReader(text.splitlines(), strict=True))
    assert all(None not in row and None not in row.values() for row in rows)
    return rows


def offsets(path):
    return [float(record["offset_s"]) for record in records(path)]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("zeros", [0, 700])
def test_a_cut_at_any_byte_costs_only_the_line_it_tears(tmp_path, ending, zeros, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: None)
    path = tmp_path / f"log.{ending}"
    aside = tmp_path / f"log.{ending}.torn"
    append(path, numbered(0, 1))
    whole = path.read_bytes()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length] + b"\0" * zeros)
        aside.unlink(missing_ok=True)
        append(path, numbered(9))
        header_bytes = len(format_for(None, path).header)
        lacks_only_newline = not zeros and length >= header_bytes and whole[length : length + 1] == b"\n"
        left = whole[: length + lacks_only_newline]
        kept = min(2, max(0, left.count(b"\n") - (ending != "jsonl")))
        assert offsets(path) == [*range(kept), 9]
        torn = left.rpartition(b"\n")[2]
        assert (aside.read_bytes() if aside.exists() else b"\n") == torn + b"\n"


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_record_can_be_read_as_soon_as_it_is_written(tmp_path, ending):
    path = tmp_path / f"log.{ending}"
    with closing(Log(None, path)) as log:
        for count in range(3):
            assert offsets(path) == list(range(count))
            log.write(numbered(count))


@pytest.mark.parametrize(
    "content", [b"my notes", b"time,place\n1,2\n", b"\x89PNG\r\n", b'{"type":"FeatureCollection"}']
)
@pytest.mark.parametrize("ending", ENDINGS)
def test_another_file_is_left_alone(tmp_path, ending, content):
    path = tmp_path / f"mine.{ending}"
    path.write_bytes(content)
    with pytest.raises(InputError, match="is not a"):
        Log(None, path)
    assert path.read_bytes() == content


def test_a_log_with_the_first_ten_columns_goes_on_until_there_is_a_position(tmp_path):
    path = tmp_path / "old.csv"
    header = "time,offset_s,duration_s,frequency_hz,bearing_deg,sigma_deg,elevation_deg,snr_db,method,flags\n"
    path.write_text(header + ",0.0,0.1,121500000.0,63.0,0.1,,20.0,ml,\n")
    extras = dict.fromkeys(Bearing.__struct_fields__[10:])
    append(path, [placed(offset_s=1.0, **extras)])
    append(path, numbered(2))
    assert (offsets(path), offsets(tmp_path / "old-2.csv")) == ([0, 1], [2])


@posix_only
def test_two_loggers_cannot_share_a_file(tmp_path):
    with closing(Log(None, tmp_path / "log.csv")), pytest.raises(InputError, match="another cdf"):
        Log(None, tmp_path / "log.csv")


@posix_only
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_log_that_is_moved_or_emptied_starts_again(tmp_path, ending):
    path, moved = tmp_path / f"log.{ending}", tmp_path / f"moved.{ending}"
    with closing(Log(None, path)) as log:
        log.write(numbered(0))
        path.rename(moved)
        log.write(numbered(1))
        assert (offsets(moved), offsets(path)) == ([0], [1])
        os.truncate(path, 0)
        log.write(numbered(2))
        assert offsets(path) == [2]


def test_daily_files_part_at_midnight_utc(tmp_path):
    scene = write_scene(tmp_path, start_time="2026-03-01T23:59:59.8Z", duration_s=0.5)
    for _ in range(2):
        assert run_cdf("log", scene, "--output", tmp_path / "log.csv", "--daily").returncode == 0
    days = {path.name: [row["time"][:10] for row in records(path)] for path in tmp_path.glob("log*")}
    assert days == {"log-2026-03-01.csv": ["2026-03-01"] * 4, "log-2026-03-02.csv": ["2026-03-02"] * 6}


@posix_only
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("live", [False, True])
def test_a_full_disk_is_reported_and_leaves_whole_records(tmp_path, recording, ending, live):
    path = tmp_path / f"log.{ending}"
    append(path, numbered(7))
    room = path.stat().st_size + (400 if ending == "csv" else 1100)
    assert run_cdf("log", recording).returncode == 0  # the compiled loops are saved before the limit is set
    done = run_cdf(
        "log", "demo" if live else recording, "--position", "1,2", "--output", path, preexec_fn=limited(room)
    )
    assert done.returncode == 2
    assert f"cannot write {path}" in done.stderr
    assert "Traceback" not in done.stderr
    assert offsets(path)[:3] == [7, 0, 0.1]


@posix_only
def test_with_other_outputs_a_station_outlives_a_full_disk_and_catches_up(tmp_path):
    import resource

    path = tmp_path / "log.csv"
    command = [*CDF, "log", "demo", "--output", path, "--output", "-", "--format", "jsonl"]
    with subprocess.Popen(command, stdout=-1, stderr=-1, text=True) as process:
        try:
            process.stdout.readline()
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1000, resource.RLIM_INFINITY))
            assert "the other outputs go on" in process.stderr.readline()
            latest_s = [json.loads(process.stdout.readline())["offset_s"] for _ in range(15)][-1]
            assert offsets(path)[-1] < latest_s
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            assert "being written again" in process.stderr.readline()
            process.terminate()
            assert process.wait(30) == 0
        finally:
            process.kill()
    assert offsets(path)[:16] == pytest.approx([n / 10 for n in range(16)])


@posix_only
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_the_next_run_carries_on_however_the_last_ended(tmp_path, recording, ending):
    paths = [tmp_path / f"log.{each}" for each in ENDINGS]
    outputs = ["--position", "1,2", *(word for path in paths for word in ("--output", path))]
    with subprocess.Popen([*CDF, "log", "demo", *outputs], stderr=-1) as process:
        try:
            wait_for(lambda: all(path.exists() and path.read_bytes().count(b"\n") > 4 for path in paths))
            process.send_signal(ending)
            assert process.wait(30) == (-ending if ending == signal.SIGKILL else 0)
        finally:
            process.kill()
    before = list(map(offsets, paths))
    assert run_cdf("log", recording, *outputs).stderr == ""
    assert list(map(offsets, paths)) == [[*each, 0, 0.1, 0.2, 0.3, 0.4] for each in before]


@posix_only
def test_a_reader_that_never_reads_holds_up_nothing_else(tmp_path):
    import fcntl

    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    path = tmp_path / "log.csv"
    words = ["--window", "0.02", "--format", "jsonl", "--output", "-", "--output", path, "--publish", free_port()]
    with subprocess.Popen([*CDF, "log", "demo", *map(str, words)], stdout=writer, stderr=-1, text=True) as process:
        try:
            wait_for(lambda: path.exists() and path.read_bytes().count(b"\n") > 60)
            process.terminate()
            assert process.wait(30) == 0
            assert "never reached standard output" in process.stderr.read()
        finally:
            process.kill()
    assert len([json.loads(line) for line in os.read(reader, 1 << 16).splitlines()]) < 20
    os.close(reader), os.close(writer)


def test_a_stalled_log_drops_its_oldest_records_and_counts_them(monkeypatch, caplog):
    class Stalled:
        name, written, waiting, going = "the pipe", [], threading.Event(), threading.Event()

        def write(self, bearings):
            self.waiting.set()
            self.going.wait()
            self.written += bearings

        def close(self):
            pass

    monkeypatch.setattr(spool, "MAX_WAITING", 5)
    spooled = spool.Spool(Stalled(), persistent=False)
    spooled.write([])
    Stalled.waiting.wait()
    for number in range(12):
        spooled.write(numbered(number))
    Stalled.going.set()
    spooled.close(None)
    assert (spooled.lost, [bearing.offset_s for bearing in Stalled.written]) == (7, [7, 8, 9, 10, 11])
    assert caplog.text.count("not keeping up") == 1


def test_one_line_for_each_transmission():
    done = run_cdf("log", "recordings/airband", "--per-transmission", "--format", "jsonl", "--heading", 300, cwd=ROOT)
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert [record["relative_deg"] for record in found] == pytest.approx([63, 248], abs=0.3)
    assert [record["bearing_deg"] for record in found] == pytest.approx([3, 188], abs=0.3)
    assert all(record["duration_s"] > 0.5 and not record["flags"] for record in found)


@posix_only
def test_a_transmission_cut_short_by_sigterm_is_still_logged(tmp_path):
    path = tmp_path / "log.csv"
    port = free_port()
    command = [*CDF, "log", "demo", "--per-transmission", "--output", path, "--kraken", str(port)]
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: fetch(port, "/DOA_value.html"))
            time.sleep(0.3)
            process.terminate()
            assert process.wait(30) == 0
        finally:
            process.kill()
    assert 38 < float(records(path)[0]["bearing_deg"]) < 65


def is_a_name(text):
    try:
        return check_name(text)
    except InputError:
        return False


@settings(max_examples=200)
@given(st.text("=+-@;,\" 'a1é<&", min_size=1, max_size=8).filter(is_a_name))
def test_a_name_stays_text_in_a_spreadsheet(name):
    (cell,) = next(csv.reader([csv_text(name)]))
    assert cell.replace("'", "") == name.replace("'", "")
    for piece in (cell, *csv_text(name).split(";")[1:]):  # as read by commas, and by semicolons
        assert not piece.lstrip(' "').startswith(("=", "+", "-", "@"))


def test_names_reach_each_log_as_they_were_typed(tmp_path):
    named = replace(placed(), station='=cmd|"x",y', channel="Ørland <tower>")
    for ending in ENDINGS:
        append(path := tmp_path / f"log.{ending}", [named])
        (record,) = records(path)
        assert (record["station"], record["channel"]) == ("'" * (ending == "csv") + named.station, named.channel)


@pytest.mark.parametrize("name", ["", " ", "a\nb", "\x1b[2J", "x" * 65, "\u202eabc", "caf\ufffd"])
def test_a_name_that_is_not_plain_text_is_refused(name):
    with pytest.raises(InputError, match="the name"):
        check_name(name)
