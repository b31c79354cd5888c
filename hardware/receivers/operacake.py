"""The Opera Cake's time mode, which steps through its ports on the HackRF's sample clock."""

import re
from collections.abc import Sequence

from cdf.array.geometry import ALL_OFF, Array
from cdf.base.errors import InputError

_PORTS = ("A1", "A2", "A3", "A4", "B1", "B2", "B3", "B4")
_MOST_ENTRIES = 16
_PRO = 5  # its board number


def ports(array: Array) -> list[str]:
    """The port of each slot. The board cannot turn every port off, so a terminated B4 stands for that."""
    count = array.aerials.total
    if array.aerials.moving or array.second_sequence:
        raise InputError("an Opera Cake is one switch among fixed aerials; use such an array, or another sync")
    if count > len(_PORTS):
        raise InputError(f"an Opera Cake has {len(_PORTS)} ports, and the array has {count} aerials; use fewer")
    if ALL_OFF in array.sequence and count == len(_PORTS):
        raise InputError(
            "an Opera Cake has no all-off state; take the 0 out of sequence, or use 7 aerials at most and terminate B4"
        )
    if len(array.sequence) > _MOST_ENTRIES:
        raise InputError(f"an Opera Cake holds {_MOST_ENTRIES} slots, and sequence has {len(array.sequence)}; cut it")
    return [_PORTS[-1 if aerial == ALL_OFF else aerial - 1] for aerial in array.sequence]


def usable_rates_hz(array: Array, rates_hz: Sequence[float]) -> list[float]:
    """Those at which the dwell is a whole number of samples. A dwell in samples goes with the first rate alone."""
    if array.switch.dwell_samples:
        rates_hz = rates_hz[:1]
    dwells = [array.dwell_s(rate_hz) * rate_hz for rate_hz in rates_hz]
    usable = [hz for hz, dwell in zip(rates_hz, dwells, strict=True) if abs(dwell - round(dwell)) < 1e-12 * dwell]
    if not usable:
        raise InputError(
            f"an Opera Cake counts whole samples, and the dwell is {dwells[0]:.9g} at {rates_hz[0]:.9g} S/s; "
            f"put dwell_samples = {round(dwells[0])} in the array file"
        )
    return usable


def time_mode(array: Array, rate_hz: float) -> list[str]:
    """The arguments of hackrf_operacake."""
    dwell_samples = round(array.dwell_s(rate_hz) * rate_hz)
    return ["-m", "time", *(word for port in ports(array) for word in ("-t", f"{port}:{dwell_samples}"))]


def boards(listing: Sequence[str]) -> list[int]:
    """The addresses in what `hackrf_operacake -l` prints."""
    return [int(match[1]) for line in listing if (match := re.search(r"Address: ([0-7])", line))]


def is_pro(listing: Sequence[str], serial: str) -> bool:
    """Of the first HackRF in what `hackrf_info` prints whose serial number ends so.

    A Pro's timer counts at half the rate of its converter, and is not set back when a stream stops.
    """
    for entry in "\n".join(listing).split("Found HackRF")[1:]:
        board, own = re.search(r"Board ID Number: (\d+)", entry), re.search(r"Serial number: (\w+)", entry)
        if board and (own[1] if own else "").endswith(serial):
            return int(board[1]) == _PRO
    return False
