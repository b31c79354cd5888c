"""From logs to all that the report says."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from cdf.base.errors import InputError
from cdf.files.uptime import find_uptime
from cdf.locate.solution import Solution
from cdf.report.activity import MOST_STATIONS, Activity, Picture
from cdf.report.coverage import Account, Clock
from cdf.report.fixing import Fixing
from cdf.report.reading import LogFile
from cdf.report.signals import Frequency, Signal, Sorter
from cdf.report.store import DAY_S, Rows, Store
from cdf.report.tally import TRANSMISSION, Tally

_READING_SHARE = 0.85  # of the whole job
_LONGEST_BREAK_DAYS, _MOST_DAYS = 366, 3660  # rows beyond such a break were dated by a clock that was not set


@dataclass(eq=False)
class Station:
    name: str | None
    account: Account
    states: NDArray[np.int8]


@dataclass(eq=False)
class Findings:
    logs: list[LogFile]
    is_dated: bool  # if not, times count from the start of the log
    clock: Clock
    stations: list[Station] = field(default_factory=list)
    signals: list[Signal] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    solutions: dict[Frequency, Solution] = field(default_factory=dict)
    listed: Rows = field(default_factory=lambda: np.empty(0, TRANSMISSION))
    numbered: list[Signal] = field(default_factory=list)  # as `listed` counts them
    clips: list[Path] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)  # whatever was read, and then left out


def find(paths: list[Path], scratch: IO[bytes], show_progress: Callable[[float], None]) -> Findings:
    """Progress runs from 0 to 1. `scratch` takes 44 bytes a row."""
    store, logs = Store(scratch), [LogFile(path) for path in paths]
    _read(store, logs, show_progress)
    has_rows = bool(store.days or store.undated)
    first_s, last_s, off_plots = _extent_s(store)
    accounts = _accounts(store) if store.is_dated or not has_rows else {}
    reaches_s = [(first_s, last_s), *(each.reach_s(first_s, last_s) for each in accounts.values())]
    start_s, stop_s = min(each[0] for each in reaches_s), max(each[1] for each in reaches_s)
    if not has_rows and (not math.isfinite(start_s) or any(each.troubles or each.bad_rows for each in logs)):
        troubles = (trouble for each in logs for trouble in each.troubles)
        raise InputError(
            next(troubles, f"{paths[0]} holds no bearings; give a log that `cdf log` or the console wrote")
        )
    clock = Clock(float(max(start_s, stop_s - _MOST_DAYS * DAY_S)), float(max(stop_s, start_s + 1e-3)))
    findings = Findings(logs, store.is_dated or not has_rows, clock, clips=store.clips)
    heard = _add_up(store, findings, show_progress) if has_rows else {}
    for name in list(dict.fromkeys([*heard, *accounts]))[:MOST_STATIONS]:
        account = accounts.get(name) or Account.of([])
        findings.stations.append(
            Station(name, account, account.states(clock, heard.get(name, np.zeros(clock.cells, bool))))
        )
    omissions = {
        "row(s) have no date, and are left out": store.undated * store.is_dated,
        "row(s) have an impossible year, and are left out": store.misdated,
        "row(s) are dated more than a year from the rest, and are left off the plots": off_plots,
        "clip(s) that the logs name are no longer there": store.gone_clips,
    }
    findings.omissions += [f"{count:,} {what}" for what, count in omissions.items() if count]
    return findings


def _read(store: Store, logs: list[LogFile], show_progress: Callable[[float], None]) -> None:
    sizes, done = [each.path.stat().st_size for each in logs], 0
    for log, size in zip(logs, sizes, strict=True):

        def show(read: int, before: int = done, size: int = size) -> None:
            show_progress(_READING_SHARE * (before + min(read, size)) / max(sum(sizes), 1))

        store.read(log, show)
        show(size)
        done += size


def _add_up(
    store: Store, findings: Findings, show_progress: Callable[[float], None]
) -> dict[str | None, NDArray[np.bool_]]:
    """Gives the cells of the clock in which each station has a row."""
    sorter = Sorter(store)
    tally, activity = Tally(sorter, store), Activity(sorter.signals, findings.clock)
    fixing = Fixing(sorter.signals, sum(each.rows for each in findings.logs))
    for share, rows in store.slices():
        if heard := tally.add(rows):
            activity.add(heard)
            fixing.add(heard)
        show_progress(_READING_SHARE + 0.9 * (1 - _READING_SHARE) * share)
    tally.finish()
    findings.numbered, findings.listed = sorter.signals, tally.listed
    findings.signals = [each for each in sorter.signals if each.rows]
    for number, signal in enumerate(findings.signals, 1):
        signal.number = number
    findings.pictures, findings.solutions = activity.pictures, fixing.solutions()
    omissions = {
        "row(s) were given twice, and count once": tally.repeats,
        "row(s) are left out, since there were too many frequencies or places": store.left_out + tally.left_out,
        "more frequencies could have a fix; `cdf locate` gives them all": fixing.left_out,
    }
    findings.omissions += [f"{count:,} {what}" for what, count in omissions.items() if count]
    return activity.heard


def _extent_s(store: Store) -> tuple[float, float, int]:
    """From the first row to the last in the busiest run of days, and how many rows lie outside it."""
    from_s, to_s, outside = -math.inf, math.inf, 0
    if store.is_dated:
        days = np.array(sorted(store.days))
        runs = np.split(days, np.flatnonzero(np.diff(days) > _LONGEST_BREAK_DAYS) + 1)
        best = max(runs, key=lambda run: sum(store.days[day] for day in run.tolist()))
        best = best[best > best[-1] - _MOST_DAYS]
        from_s, to_s = float(best[0] * DAY_S), float((best[-1] + 1) * DAY_S)
        outside = store.days.total() - sum(store.days[day] for day in best.tolist())
    first_s, last_s = math.inf, -math.inf
    for rows in store.chunks(from_s, to_s):
        first_s = rows["start_s"].min(initial=first_s)
        last_s = (rows["start_s"] + rows["duration_s"].astype(float).round(6)).max(initial=last_s)
    return first_s, last_s, outside


def _accounts(store: Store) -> dict[str | None, Account]:
    """Each uptime file is of the stations that its logs name. If they are empty, it names its own."""
    names: dict[Path, set[str | None]] = {}
    for log, stations in store.stations.items():
        if path := find_uptime(log):
            names.setdefault(path, set()).update(stations)
    files: dict[str | None, list[Path]] = {}
    for path, stations in names.items():
        if len(stations) != 1:  # a log that several were copied into has the account of one at most
            own = {each.station for each in Account.of([path]).setups} or {None}
            stations = own & stations if stations else own
        for station in stations:
            files.setdefault(station, []).append(path)
    return {station: Account.of(paths) for station, paths in list(files.items())[:MOST_STATIONS]}
