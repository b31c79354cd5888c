"""The part of the page that says when each station was down or deaf, and what cannot be known."""

from collections.abc import Iterator

import numpy as np

from cdf.base.errors import listed
from cdf.base.units import format_frequency, format_range
from cdf.report import coverage as c
from cdf.report import plots, words
from cdf.report.findings import Findings, Station
from cdf.report.markup import Html, figure, joined, table, tag

_MOST_LISTED, _MOST_SILENCES = 30, 5  # stretches of one station
_MOST_CHANNELS = 12
_NOTICEABLE = 0.01  # of the signal, skipped
_WHY = {
    c.UNKNOWN: "Not known: nothing was logged, and there is no account of this time",
    c.DOWN: "Down: cdf was not running",
    c.MISSING: "Log not given: the station took bearings, but they are not in these files",
    c.NO_SAMPLES: "Deaf: nothing came from the receiver",
    c.BLANK: "Deaf: the receiver's samples were blank",
    c.OVERLOADED: "Deaf: the receiver was overloaded",
    c.NO_BEARING: "Deaf: a signal was on the channel but gave no bearing, as when the switch has stopped",
    c.FAULTY: "Listening, with a faulty aerial left out",
}
_KINDS = {"listening": (c.LISTENING, c.FAULTY), "down": (c.DOWN,), "deaf": c.DEAF}


def summary(findings: Findings, station: Station) -> Html:
    """One sentence, for the head of the page."""
    who = joined("The station", *([" ", tag("bdi", station.name)] if station.name else []))
    if not len(station.account.spans):
        return joined(who, " left no account of when it was listening, so a silence here may not be a quiet channel.")
    shares = np.bincount(station.states, minlength=c.LISTENING + 1) / len(station.states)
    seconds = shares * (findings.clock.stop_s - findings.clock.start_s)
    parts = [f"{kind} for {words.length(s)}" for kind, some in _KINDS.items() if (s := seconds[list(some)].sum())]
    text = f" was {listed(parts)}." if parts else " has no account of this time."
    if unknown_s := seconds[c.UNKNOWN]:
        text += f" For {words.length(unknown_s)} it is not known whether it was listening."
    if missing_s := seconds[c.MISSING]:
        text += f" Its bearings for {words.length(missing_s)} are not in these files."
    return joined(who, text)


def section(findings: Findings) -> Iterator[Html]:
    yield tag("h2", "When the station was down or deaf")
    for station in findings.stations:
        if len(findings.stations) > 1:
            yield tag("h3", tag("bdi", station.name or "The station with no name"))
        yield from _station(findings, station)
    yield tag(
        "p",
        "Listening means that samples were arriving and being searched. A feeder that has come off sounds like a quiet "
        "channel, and so does a stopped switch while a whole band is watched. Neither can be shown here.",
        class_="note",
    )


def _station(findings: Findings, station: Station) -> Iterator[Html]:
    account, clock = station.account, findings.clock
    found, most = c.stretches(station.states, clock), _MOST_LISTED
    if len(account.spans):
        yield tag("p", summary(findings, station), " ", *_setups(station))
        caption = "Only while it was listening does an empty stretch of the plots mean that nothing was heard."
        yield figure(plots.strip(station.states, clock), "The station's state", caption)
        if (skipped := account.skipped_share(clock)) > _NOTICEABLE:
            text = (
                f"The computer skipped {skipped:.0%} of the signal for want of time, so times on the air are too short"
            )
            yield tag("p", text, " and brief transmissions may have been missed.", class_="warning")
    else:
        most = _MOST_SILENCES
        yield tag(
            "p",
            "These logs do not say when the station was running, so any silence may be downtime. cdf keeps that "
            "account in a hidden file beside each log, such as .bearings.csv.uptime. Earlier releases did not, and the "
            "file may have been left behind when a log was copied.",
            class_="warning",
        )
    shown = sorted(sorted(found, key=lambda each: (each[2] == c.UNKNOWN, each[0] - each[1]))[:most])
    if len(shown) < len(found):
        known = ", with known causes first" * (len({each[2] == c.UNKNOWN for each in found}) > 1)
        yield tag("p", f"Of {len(found):,} such stretches, these {len(shown)} are the longest{known}.")
    aerials = f" (number {listed(sorted(account.faulty_aerials), 'or')})" if account.faulty_aerials else ""
    rows = [
        (*(words.when(at_s, findings.is_dated) for at_s in (start_s, stop_s)), words.length(stop_s - start_s),
         _WHY[state] + aerials * (state == c.FAULTY))
        for start_s, stop_s, state in shown
    ]  # fmt: skip
    if rows:
        yield table(["From", "To", ">Length", "State"], rows, "outages")


def _setups(station: Station) -> Iterator[str]:
    setups = station.account.setups
    heard = [format_frequency(hz) for each in setups for hz in each.frequencies_hz]
    heard = list(dict.fromkeys(heard + [format_range(*ends_hz) for each in setups for ends_hz in each.band]))
    if heard:
        more = [f"{len(heard) - _MOST_CHANNELS} more"] * (len(heard) > _MOST_CHANNELS)
        yield f"It listened on {listed(heard[:_MOST_CHANNELS] + more)}{', not all in every run' * (len(setups) > 1)}. "
    if any(each.scanning for each in setups):
        yield "It was scanning, so it heard each frequency for only part of the time, and a long transmission as many."
