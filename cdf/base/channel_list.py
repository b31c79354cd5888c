"""A list of channels as CHIRP saves it, or as a spreadsheet saves that again."""

import re
from pathlib import Path

from cdf.base.documents import csv_readings, read_text
from cdf.base.errors import InputError
from cdf.base.plain import plain_text
from cdf.base.units import MAX_FREQUENCY_HZ, parse_frequency_hz

_MAX_BYTES = 4 << 20
_FREQUENCY = re.compile(r"(rx |receive )?freq(uency)?( ?(mhz|khz|hz))?")
_NAME = re.compile(r"(channel )?name")
_NAME_LENGTH = 64
_MOST_MHZ = 10_000  # no radio's memory holds more, so a larger number has lost its decimal point or is in Hz


def load_channels(path: Path) -> dict[float, str]:
    """Each channel's name by its frequency, in the file's order. Those marked S under Skip are left out."""
    text = read_text(path, _MAX_BYTES, code_page=True)
    for _, rows in csv_readings(text, path):
        for line, row in enumerate(rows, 1):
            names = [" ".join(re.findall(r"[^\W_]+", plain_text(cell).lower())) for cell in row]
            if any(map(_FREQUENCY.fullmatch, names)) and not row[0].startswith("#") and _has_rows(names, rows[line:]):
                return _channels(path, names, rows[line:], line)
    if text.count("\0") > 8:
        raise InputError(f"{path} looks like a radio's image; in CHIRP, choose File, then Export to CSV")
    raise InputError(f"{path} has no header line with a Frequency column; export it from CHIRP as CSV")


def _has_rows(names: list[str], rows: list[list[str]]) -> bool:
    """A title may say "Frequency" too, but then the header comes after it."""
    return len(names) > 1 or not any(_FREQUENCY.search(cell.lower()) for row in rows[:5] for cell in row)


def _channels(path: Path, names: list[str], rows: list[list[str]], header_line: int) -> dict[float, str]:
    column, heading = next((n, found) for n, name in enumerate(names) if (found := _FREQUENCY.fullmatch(name)))
    named = next((n for n, name in enumerate(names) if _NAME.fullmatch(name)), None)
    skip = names.index("skip") if "skip" in names else None
    channels: dict[float, str] = {}
    skipped = 0
    for line, row in enumerate(rows, header_line + 1):

        def cell(number: int | None, row: list[str] = row) -> str:
            return row[number].strip() if number is not None and number < len(row) else ""

        typed = plain_text(cell(column)).strip()
        if not typed.strip("0.,") or row[0].startswith("#") or typed.lower().strip("[()]") in ("mhz", heading[0]):
            continue  # an empty memory, a comment, a row of units, or the header again
        if "".join(row[len(names) :]).strip():
            raise InputError(f"{path}, line {line} has more cells than the header; use a point in decimals")
        frequency_hz = _frequency_hz(f"{path}, line {line}", typed, heading[4])
        if cell(skip).upper() == "S":
            skipped += 1
        elif not channels.get(frequency_hz):
            name = "".join(letter if letter.isprintable() else " " for letter in cell(named).replace("\ufffd", "?"))
            channels[frequency_hz] = name.strip()[:_NAME_LENGTH]
    if not channels:
        raise InputError(f"{path} has no channels" + ", but for some that are marked S under Skip" * bool(skipped))
    return channels


def _frequency_hz(place: str, typed: str, unit: str | None) -> float:
    number = typed.replace(",", ".").lstrip("'")
    try:
        frequency_hz = parse_frequency_hz(number)
        if number[-1] in "0123456789.":
            if not unit and frequency_hz >= _MOST_MHZ:
                raise InputError(
                    f"{place}: the frequency is {typed}, but CHIRP's are in MHz. A spreadsheet may have dropped the "
                    'decimal point; if they are in Hz or kHz, call the column "Frequency (Hz)" or "Frequency (kHz)"'
                )
            frequency_hz = parse_frequency_hz(number + (unit or "MHz"))
    except InputError as error:
        if str(error).startswith(place):
            raise
        frequency_hz = 0
    if not 1e3 <= frequency_hz <= MAX_FREQUENCY_HZ:
        raise InputError(f"{place}: the frequency is {typed[:40]!r}; it must be a number of MHz, like 145.500")
    return frequency_hz
