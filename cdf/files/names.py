"""What other programs put in a recording's name."""

import re
from datetime import UTC, datetime
from pathlib import Path

from cdf.base.units import parse_frequency_hz
from cdf.files.facts import COMMON_DATATYPES, FLAGS_BY_FACT, Facts
from cdf.model.stream import unix_time_ns


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.ASCII | re.IGNORECASE)


_DATE, _CLOCK = r"(?<!\d)(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)", r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)"
_ISO = r"(?<!\d)(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)T(?P<hour>\d\d)[-_:](?P<minute>\d\d)[-_:](?P<second>\d\d)"
_GQRX = _pattern(rf"gqrx_{_DATE}_{_CLOCK}_(?P<centre>\d{{1,12}})_(?P<rate>\d{{1,9}})_fc")
_KIWI = _pattern(rf"{_DATE}T{_CLOCK}Z_(?P<centre>\d{{1,12}})_(?:.*_)?iq(?![a-z])")
# Universal Radio Hacker writes a decimal point as _, and the bandwidth after the rate.
_URH = _pattern(r"-(?P<centre>\d{1,12}(?:[_.,]\d{1,9})?[kmg]?)Hz-(?P<rate>\d{1,9}(?:[_.,]\d{1,9})?[kmg]?)Sps")
_URH_ENDINGS = {  # its number counts the bits of I and Q together
    ".complex": "cf32_le",
    ".complex16s": "ci8",
    ".complex16u": "cu8",
    ".complex32s": "ci16_le",
    ".complex32u": "cu16_le",
}
_UTC_TIMES = (
    _GQRX,
    _pattern(rf"{_DATE}[-_T]{_CLOCK}Z"),  # SDR#, SDRuno, HDSDR, KiwiSDR
    _pattern(rf"{_ISO}(?:Z|_(?P<ms>\d{{3}})(?!\d))"),  # the second form is SDRangel's
)
_SDRPP_TIME = _pattern(
    r"Hz_(?P<hour>\d\d)-(?P<minute>\d\d)-(?P<second>\d\d)_(?P<day>\d\d)-(?P<month>\d\d)-(?P<year>\d{4})"
)
_NAMING_A_CENTRE = (_KIWI, _SDRPP_TIME, _pattern(rf"{_DATE}_{_CLOCK}Z?_\d+k?Hz"))  # the last: SDR#, SDRuno, HDSDR
_QUANTITY = _pattern(r"(?<![a-z\d])(?<!\d[.,])(\d{1,12}(?:[.,]\d{1,9})?) ?([kmg]?)(hz|sps|)(?![a-z\d])")
_AUDIO = _pattern(r"^audio_|_AF(?![a-z])")  # SDR++, SDR# and HDSDR, after demodulation
_BAND = _pattern(r"(2|4|6|10|11|12|15|17|20|30|40|60|80|160)m")  # a wavelength, as amateurs name their bands


def read_name(path: Path) -> Facts:
    """Only what the name says plainly: of two frequencies, neither is taken."""
    name, ending = path.name, path.suffix.lower()
    facts = Facts(datatype=COMMON_DATATYPES.get(ending[1:]) or _URH_ENDINGS.get(ending))
    centres, rates = set(), set()
    for match in _QUANTITY.finditer(name):
        digits, prefix, unit = (group.lower() for group in match.groups())
        value = parse_frequency_hz(digits.replace(",", ".") + prefix)
        # As rtl_433 has it, a bare M is a frequency and a bare k a sample rate.
        if unit == "sps" or (prefix, unit) == ("k", ""):
            rates.add(value)
        elif unit == "hz" or (prefix == "m" and not _BAND.fullmatch(match[0])):
            centres.add(value)
    if gqrx := _GQRX.search(name):
        centres, rates, facts.datatype = {float(gqrx["centre"])}, {float(gqrx["rate"])}, facts.datatype or "cf32_le"
    elif kiwi := _KIWI.search(name):
        centres = {float(kiwi["centre"])}
    elif urh := _URH.search(name):
        centres, rates = ({parse_frequency_hz(re.sub("[_,]", ".", urh[part]))} for part in ("centre", "rate"))
    facts.centre_is_sure = bool(rates or any(each.search(name) for each in _NAMING_A_CENTRE))
    facts.sample_rate_hz = _only(rates)
    facts.centre_hz = None if _AUDIO.search(name) else _only(centres)
    facts.start_time_ns = next(filter(None, (_time_ns(pattern.search(name)) for pattern in _UTC_TIMES)), None)
    if facts.start_time_ns is None:
        facts.start_time_ns = _time_ns(_SDRPP_TIME.search(name), local=True)
        facts.time_is_local = facts.start_time_ns is not None
    facts.from_name = {fact for fact in FLAGS_BY_FACT if getattr(facts, fact) is not None}
    return facts


def _only(values: set[float]) -> float | None:
    return (next(iter(values)) or None) if len(values) == 1 else None


def _time_ns(match: re.Match[str] | None, local: bool = False) -> int | None:
    if match is None:
        return None
    year, month, day, hour, minute, second = map(int, match.group("year", "month", "day", "hour", "minute", "second"))
    try:
        instant = datetime(year, month, day, hour, minute, second, int(match.groupdict().get("ms") or 0) * 1000)
        return unix_time_ns(instant.astimezone(UTC) if local else instant)
    except (ValueError, OverflowError, OSError):  # digits that only look like a time
        return None
