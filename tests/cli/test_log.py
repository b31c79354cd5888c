import csv
import json
import os
import signal
import subprocess
import sys

import pytest

import cdf
from support import CDF, posix_only, run_cdf

FIELDS = "time offset_s duration_s frequency_hz bearing_deg sigma_deg elevation_deg snr_db method flags"
FIELDS += " relative_deg heading_deg latitude_deg longitude_deg station channel level_dbfs bandwidth_hz reflection_deg"
FIELDS += " signal input_dbfs clip"


def test_the_public_names():
    assert sorted(cdf.__all__) == ["Bearing", "Fix", "InputError", "Samples", "find_bearings", "find_fixes"]
    assert all(getattr(cdf, name) for name in cdf.__all__)


def test_the_three_formats_agree(recording):
    table, text, lines = (run_cdf("log", recording, "--format", name) for name in ("table", "csv", "jsonl"))
    assert table.stderr == text.stderr == lines.stderr == ""
    records = [json.loads(line) for line in lines.stdout.splitlines()]
    assert list(records[0]) == FIELDS.split()
    assert [record["time"] for record in records] == [f"2026-03-01T12:00:00.{n}00000Z" for n in range(5)]
    assert (records[1]["offset_s"], records[1]["duration_s"], records[1]["flags"]) == (0.1, 0.1, [])
    degrees = [record["bearing_deg"] for record in records]
    assert degrees == pytest.approx([100] * 5, abs=0.5)
    assert [float(row["bearing_deg"]) for row in csv.DictReader(text.stdout.splitlines())] == degrees
    assert [float(row.split()[3]) for row in table.stdout.splitlines()[1:]] == pytest.approx(degrees, abs=0.051)


def test_output_appends_under_one_header_and_after_a_torn_line(recording):
    path = recording.with_name("bearings.csv")
    assert run_cdf("log", recording, "--output", path).stdout == ""
    path.write_text(path.read_text()[:-9])
    run_cdf("log", recording, "--output", path)
    assert [line[:4] for line in path.read_text().splitlines()] == ["time"] + ["2026"] * 9
    assert path.with_name("bearings.csv.torn").read_text().startswith("2026-03-01T12:00:00.4")


def test_output_leaves_other_files_alone(recording):
    before = recording.read_bytes()
    assert run_cdf("log", recording, "--output", recording).returncode == 2
    assert recording.read_bytes() == before


def test_an_empty_log_says_why(recording):
    done = run_cdf("log", recording, "--frequency", "121.4M", "--format", "jsonl")
    assert (done.returncode, done.stdout) == (0, "")
    assert "no bearings" in done.stderr


@posix_only
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, "closed pipe"])
def test_the_endless_demo_stops_cleanly(ending):
    with subprocess.Popen([*CDF, "log", "demo", "--format", "jsonl"], stdout=-1, stderr=-1) as process:
        try:
            assert json.loads(process.stdout.readline())["bearing_deg"] == pytest.approx(40, abs=2)
            process.stdout.close() if ending == "closed pipe" else process.send_signal(ending)
            assert process.wait(30) == 0
            assert process.stderr.read() == b""
        finally:
            process.kill()


@posix_only
def test_a_terminal_gets_a_progress_bar_and_the_log_stays_clean(recording):
    ours, theirs = os.openpty()
    options = {"capture_output": False, "stdout": -1, "stderr": theirs, "env": os.environ | {"TERM": "xterm"}}
    done = run_cdf("log", recording, "--format", "csv", **options)
    shown = os.read(ours, 1 << 16)
    os.close(ours), os.close(theirs)
    assert b"%" in shown
    assert len(done.stdout.splitlines()) == 6


def test_help_loads_no_numerical_library():
    code = "import sys, cdf.cli\ntry: cdf.cli.main(['log', '--help'])\nfinally: print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("False\n")
