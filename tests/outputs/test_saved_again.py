"""Logs that a spreadsheet or an editor has saved again, or holds open. The station goes on, and no row is lost."""

import csv
import io
import json
import os
import re
from contextlib import closing

import pytest

from cdf.files.logs import read_log
from cdf.outputs import logfile
from cdf.outputs.logs import Log
from made import placed

FIRST, SECOND, THIRD = (placed(35.25 + n, n + 0.5, station="Höhe; west", flags=("multipath",)) for n in range(3))


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: None)


def append(path, *bearings):
    with closing(Log(None, path)) as log:
        log.write(bearings)


def saved_again(path, save):
    """A log of one record, as `save` makes its text into bytes."""
    append(path, FIRST)
    path.write_bytes(saved := save(path.read_text("utf-8")))
    return saved


def sheet(change=lambda row: row, decimal=".", encoding="utf-8", end="\r\n", **dialect):
    def save(text):
        rows = [
            change([re.sub(r"^(-?\d+)\.(?=\d+$)", rf"\1{decimal}", cell) for cell in row])
            for row in csv.reader(text.splitlines())
        ]
        csv.writer(out := io.StringIO(), **dialect).writerows(rows)
        return (out.getvalue().removesuffix("\r\n") + end).encode(encoding)

    return save


def noted(note):
    return lambda row: [*row, "notes" if row[0] == "time" else note]


EDITORS = {
    "a byte-order mark": lambda text: text.encode("utf-8-sig"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "a code page": lambda text: text.encode("cp1252"),
    "no last newline": lambda text: text.rstrip().encode(),
    "empty lines": lambda text: f"\n{text}\n\n".encode(),
    "all of them": lambda text: text.rstrip().replace("\n", "\r\n").encode("utf-8-sig"),
}
SPREADSHEETS = {
    "quotes": sheet(quoting=csv.QUOTE_ALL),
    "semicolons": sheet(delimiter=";"),
    "decimal commas": sheet(decimal=",", delimiter=";", encoding="cp1252"),
    "quoted decimal commas": sheet(decimal=","),
    "tabs": sheet(delimiter="\t"),
    "notes": sheet(noted("fox 1, by the barn")),
    "a note of two lines": sheet(noted("fox 1\nby the barn"), end=""),
    "such a note first": sheet(lambda row: noted("fox 1\nby the barn")(row)[::-1], end=""),
    "grouped digits": sheet(lambda row: [cell.replace("121500000.0", "121,500,000.00") for cell in row]),
    "a true minus sign": sheet(lambda row: [cell.replace("-0.1", "−0.1") for cell in row]),
    "another time zone": sheet(lambda row: [cell.replace("T12:00:00.000000Z", " 14:00+02:00") for cell in row]),
    "headings in words": lambda text: text.replace("_", " ").encode(),
    "other order": sheet(lambda row: row[4:] + row[:4]),
    "a title": lambda text: b"sep=;\r\nFox hunt;;\r\n" + sheet(delimiter=";")(text.replace("time", "Time")),
}


@pytest.mark.parametrize("ending", ["csv", "jsonl", "geojson", "txt"])
@pytest.mark.parametrize("how", EDITORS)
def test_a_log_that_an_editor_saved_goes_on(tmp_path, caplog, ending, how):
    saved_again(path := tmp_path / f"log.{ending}", EDITORS[how])
    append(path, SECOND)
    append(path, THIRD)
    found = list(read_log(path))
    assert [bearing.offset_s for bearing in found] == [0.5, 1.5, 2.5]
    assert ending == "txt" or found == [FIRST, SECOND, THIRD]
    assert (list(tmp_path.iterdir()), caplog.text) == ([path], "")
    if ending == "geojson":
        assert len(json.loads(path.read_text("cp1252" if "code" in how else "utf-8-sig"))["features"]) == 3


@pytest.mark.parametrize("how", SPREADSHEETS)
def test_a_log_that_a_spreadsheet_saved_goes_on(tmp_path, caplog, how):
    saved = saved_again(path := tmp_path / "log.csv", SPREADSHEETS[how])
    append(path, SECOND)
    assert path.read_bytes().startswith(saved)
    assert list(read_log(path)) == [FIRST, SECOND]
    assert (list(tmp_path.iterdir()), caplog.text) == ([path], "")


def test_a_row_is_added_in_the_spreadsheets_own_manner(tmp_path):
    save = sheet(noted(""), ",", "cp1252", delimiter=";")
    saved_again(path := tmp_path / "log.csv", save)
    append(path, SECOND)
    append(plain := tmp_path / "plain.csv", FIRST, SECOND)
    assert path.read_bytes() == save(plain.read_text("utf-8"))


@pytest.mark.parametrize(
    ("ending", "save", "cause"),
    [
        ("csv", sheet(delimiter="\t", encoding="utf-16"), "UTF-16"),
        ("jsonl", lambda text: text.encode("utf-16-le"), "UTF-16"),
        ("geojson", lambda text: text.encode("utf-16"), "UTF-16"),
        ("csv", sheet(lambda row: row[:12] + row[14:]), "no column latitude_deg"),
        ("csv", lambda text: text.replace("bearing_deg", "Peiling").encode(), "other headings"),
        ("geojson", lambda text: json.dumps(json.loads(text), indent=2).encode(), "another layout"),
        ("geojson", lambda text: text.replace("\n]}\n", "]}").encode(), "another layout"),
        ("geojson", lambda text: text.replace("\n]}", "]}").encode(), "another layout"),
        ("geojson", lambda text: json.dumps(json.loads(text), sort_keys=True).replace("Z", "").encode(), "layout"),
        ("jsonl", lambda text: f"# Fox hunt\n{text}".encode(), "another layout"),
        ("jsonl", lambda text: json.dumps([json.loads(text)], indent=2).encode(), "another layout"),
    ],
)
def test_a_log_that_cannot_be_added_to_is_left_for_a_new_file(tmp_path, caplog, ending, save, cause):
    saved = saved_again(path := tmp_path / f"log.{ending}", save)
    (tmp_path / f"log-2.{ending}").write_text("my notes", "utf-8")
    append(path, SECOND)
    append(path, THIRD)
    assert path.read_bytes() == saved
    assert list(read_log(tmp_path / f"log-3.{ending}")) == [SECOND, THIRD]
    assert re.search(rf"{cause}.* goes on in .*log-3", caplog.text)
    assert cause == "other headings" or [bearing.bearing_deg for bearing in read_log(path)] == [35.25]


def test_a_log_that_was_emptied_in_an_editor_starts_again(tmp_path):
    saved_again(path := tmp_path / "log.csv", lambda text: "\r\n".encode("utf-8-sig"))
    append(path, SECOND)
    assert list(read_log(path)) == [SECOND]


def test_a_name_that_the_code_page_lacks_goes_to_a_new_file(tmp_path):
    saved_again(path := tmp_path / "log.csv", EDITORS["a code page"])
    append(path, placed(station="Łódź"))
    assert [bearing.station for bearing in read_log(tmp_path / "log-2.csv")] == ["Łódź"]


@pytest.mark.parametrize("refusing", [(os, "open"), (logfile, "write_all")])
def test_a_log_that_a_spreadsheet_holds_locked(tmp_path, monkeypatch, caplog, refusing):
    append(path := tmp_path / "log.csv", FIRST)
    real = getattr(*refusing)

    def locked(file, *more):
        if os.path.samestat(os.fstat(file.fileno()), path.stat()) if isinstance(file, io.FileIO) else file == path:
            raise PermissionError(13, "Permission denied")
        return real(file, *more)

    with monkeypatch.context() as patch:
        patch.setattr(*refusing, locked)
        append(path, SECOND)
    append(path, THIRD)
    assert (list(read_log(path)), list(read_log(tmp_path / "log-2.csv"))) == ([FIRST, THIRD], [SECOND])
    assert "open in another program" in caplog.text


def test_a_log_that_is_saved_again_while_the_station_runs(tmp_path):
    with closing(Log(None, path := tmp_path / "log.csv")) as log:
        log.write([FIRST])
        path.write_bytes(sheet(lambda row: row[::-1], delimiter=";", end="")(path.read_text("utf-8")))
        log.write([SECOND])
        assert list(read_log(path)) == [FIRST, SECOND]
        path.write_bytes(b"PK\3\4")
        log.write([THIRD])
    assert list(read_log(tmp_path / "log-2.csv")) == [THIRD]


@pytest.mark.parametrize("torn", [b"2026-03-01T12:00:00Z;0,5;0,1", b'2026-03-01T12:00:00Z;;;;;;;;;;;;;;"H'])
def test_a_torn_row_of_such_a_log_is_still_set_aside(tmp_path, torn):
    saved_again(path := tmp_path / "log.csv", lambda text: SPREADSHEETS["decimal commas"](text) + torn)
    append(path, SECOND)
    assert (list(read_log(path)), (tmp_path / "log.csv.torn").read_bytes()) == ([FIRST, SECOND], torn + b"\n")
