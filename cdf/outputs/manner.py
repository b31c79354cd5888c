"""How a log that already exists is written, since a spreadsheet or an editor may have saved it again."""

import codecs
import csv
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cdf.base.documents import text_encoding
from cdf.base.quantities import unit_of_key
from cdf.files.logs import HEADER_WITHIN_LINES, csv_columns
from cdf.model.records import FLAGS, Bearing
from cdf.outputs.formats import Format, csv_format

_NEEDED_COLUMNS = 16  # a position, a name or a clip must not be dropped in silence; the figures after them may be
_TABLE_ROW = re.compile(rf"(\S+ +){{6}}-?\d+\.\d( +({'|'.join(FLAGS)}))*( +\(.*\))? *")
# What shows a log of each format, however it has been laid out since.
_SIGNS = {
    "table": re.compile(r"time_utc\W+offset_s"),
    "csv": re.compile(r'\A\s*[^\s{\[].*?\b(offset[_ ]s|sigma[_ ]deg|snr[_ ]db)\b(?!"\s*:)', re.DOTALL | re.IGNORECASE),
    "jsonl": re.compile(r'\A(?!.*"Feature").*"offset_s"\s*:', re.DOTALL),
    "geojson": re.compile(r'\A(?=.*"Feature(Collection)?").*("generator"\s*:\s*"cdf"|"offset_s"\s*:)', re.DOTALL),
}


class CannotAppendError(Exception):
    """The file is a log, but more records would spoil it. The message goes after its name."""


@dataclass(frozen=True)
class Manner:
    form: Format
    encoding: str = "utf-8"
    newline: str = "\n"
    delimiter: str = ","
    columns: Sequence[str] = Bearing.__struct_fields__

    def encoded(self, text: str) -> bytes:
        try:
            return text.replace("\n", self.newline).encode(self.encoding)
        except UnicodeEncodeError as error:
            raise CannotAppendError(f"is in a code page that has no {error.object[error.start]}") from error

    def check_room(self, bearings: Sequence[Bearing]) -> None:
        for name in (*Bearing.__struct_fields__[:_NEEDED_COLUMNS], "clip"):
            if name not in self.columns and any(getattr(bearing, name) is not None for bearing in bearings):
                raise CannotAppendError(f"has no column {name}")

    def is_whole(self, last_line: bytes) -> bool:
        """Whether a last line that has no newline is a record all the same. Only a power cut leaves zeros."""
        text = last_line.decode(self.encoding, "replace").removeprefix("\ufeff")
        if "\0" in text:
            return False
        if self.form.name == "table":
            return bool(_TABLE_ROW.fullmatch(text))
        try:
            if self.form.name != "csv":
                return text.strip() == self.form.footer.strip() or isinstance(json.loads(text.lstrip(",")), dict)
            cells = next(csv.reader([text], delimiter=self.delimiter, strict=True))
        except (ValueError, RecursionError, csv.Error):
            return False
        return not set(self.columns[len(cells) :]) & set(Bearing.__struct_fields__)


def is_log_of(form: Format, opening: bytes) -> bool:
    text = opening.decode(text_encoding(opening), "replace")
    if form.name == "csv" and _SIGNS["table"].search(text):
        return False
    return opening.startswith((form.header or '{"time":').encode()) or bool(_SIGNS[form.name].search(text))


def manner_of(form: Format, opening: bytes, ending: bytes) -> Manner:
    """From the whole lines at a log's two ends."""
    if text_encoding(opening).startswith("utf-16"):
        raise CannotAppendError("has been saved again as UTF-16")
    try:
        (opening + ending).decode()
        encoding = "utf-8"
    except UnicodeDecodeError:
        encoding = "cp1252"
    text = opening.removeprefix(codecs.BOM_UTF8).decode(encoding, "replace")
    newline = re.search(r"\r\n|\r|\n", text)
    manner = Manner(form, encoding, newline[0] if newline else "\n")
    lines = list(filter(str.strip, re.split(r"[\r\n]", text)))
    if form.name == "csv":
        return _of_csv(manner, lines)
    first = lines[0].strip() if lines else ""
    if not (first == form.header.strip() if form.header else first.startswith('{"')):
        raise CannotAppendError("has been saved again in another layout")
    return manner


def _of_csv(manner: Manner, lines: list[str]) -> Manner:
    for number, line in enumerate(lines[:HEADER_WITHIN_LINES], 1):
        if found := csv_columns(line):
            delimiter, columns = found
            form = csv_format(columns, delimiter, _decimal_mark(lines[number:], delimiter, columns))
            return replace(manner, form=form, delimiter=delimiter, columns=columns)
    raise CannotAppendError("has been saved again with other headings")


def _decimal_mark(lines: list[str], delimiter: str, columns: Sequence[str]) -> str:
    """That of its numbers. If it has none yet, semicolons are the sign of a country with decimal commas."""
    numeric = set(filter(unit_of_key, Bearing.__struct_fields__))
    for row in csv.reader(lines, delimiter=delimiter):
        for name, cell in zip(columns, row, strict=False):
            if name in numeric and (found := re.fullmatch(r"-?\d+([.,])(\d{1,2}|\d{4,})", cell.strip())):
                return found[1]  # three digits after it might be thousands
    return "," if delimiter == ";" else "."
