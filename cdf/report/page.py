"""The report's page, from the top down."""

import os
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

import matplotlib

from cdf.base.units import format_distance
from cdf.model.fixes import MEANINGS, UNCROSSED
from cdf.report import listening, plots, words
from cdf.report.activity import Picture
from cdf.report.chart import chart
from cdf.report.findings import Findings
from cdf.report.markup import Html, document, figure, joined, table, tag
from cdf.report.signals import DIRECTED, FLAGGED, MOVING, SCATTERED, Signal, Site
from cdf.report.tally import PAUSE_S

MOST_SIGNALS = 200  # in each table: some pages
_MOST_SITES, _MOST_FILES = 26, 60
_NO_BEARING = {MOVING: "changes as the station moves", SCATTERED: "scattered", FLAGGED: "flagged as doubtful"}
_READING = (
    "A bearing is the direction from the station towards the transmitter, clockwise from true north. One marked "
    "(array) counts from the front of the aerials, since their heading was not given. The figure after ± is one "
    "standard deviation: of a typical bearing, or of their scatter if that is more. It does not cover aerials that "
    "were set up askew.",
    "A signal is whatever came from one direction on one frequency. Two transmitters in line count as one, and a "
    "reflection from a hill or a building can count as a second. A bearing does not say who was transmitting.",
    "Strength is the signal over the noise (SNR), and its level against the receiver's full scale (dBFS), which "
    "depends on the gain. Neither is a calibrated field strength.",
    f"A transmission ends at a pause of more than {PAUSE_S:g} s, and a train of pulses counts as one. Times are from "
    "the station's own clock, and may be some seconds out for each day that it ran.",
)


class Page:
    def __init__(self, findings: Findings, folder: Path) -> None:
        """Links to clips count from `folder`."""
        self._found, self._folder = findings, folder
        self._proper = [each for each in findings.signals if each.kind in (DIRECTED, MOVING)]
        sites = list(dict.fromkeys(each.site for each in findings.signals))
        self._letters = {site: chr(ord("A") + n) if n < _MOST_SITES else f"S{n + 1}" for n, site in enumerate(sites)}
        pairs = (zip(each.coloured, plots.COLOURS, strict=False) for each in findings.pictures)
        self._colours = {signal: colour for some in pairs for signal, colour in some}

    def html(self, title: str) -> str:
        found = self._found
        with matplotlib.rc_context(plots.STYLE):  # type: ignore[arg-type, unused-ignore]
            parts = [tag("h1", title), *self._summary(), *self._signals(), *listening.section(found)]
            parts += [part for picture in found.pictures for part in self._plots(picture)]
            parts += [*self._map(), *self._transmissions(), *self._files()]
        return document(title, [*parts, tag("h2", "How to read this"), *(tag("p", each) for each in _READING)])

    def _when(self, time_s: float) -> Html:
        return words.when(time_s, self._found.is_dated)

    def _summary(self) -> Iterator[Html]:
        found, proper, clock = self._found, self._proper, self._found.clock
        span = words.length(clock.stop_s - clock.start_s)
        if found.is_dated:
            yield tag("p", "From ", self._when(clock.start_s), " to ", self._when(clock.stop_s), f" UTC ({span}).")
        else:
            yield tag("p", f"{span} of log. It has no dates, so times count from its start, and runs follow on.")
        if proper:
            top = proper[0]
            way = f" from {self._bearing(top)}" if top.kind == DIRECTED else ""
            yield tag(
                "p",
                f"{words.counted(len(proper), 'signal')} {'were' if len(proper) > 1 else 'was'} heard, in ",
                words.counted(sum(each.transmissions for each in proper), "transmission"),
                ". The most heard was on " if len(proper) > 1 else ". It was on ",
                words.frequency(top.frequency),
                f"{way}, for {words.length(top.on_air_s)} in all.",
            )
        else:
            yield tag("p", "Nothing that was heard had a steady bearing." if found.signals else "Nothing was heard.")
        yield from (tag("p", listening.summary(found, station)) for station in found.stations)
        bad = sum(each.bad_rows for each in found.logs)
        if bad or any(each.troubles for each in found.logs):
            what = words.counted(bad, "row") if bad and not any(each.troubles for each in found.logs) else "Some rows"
            yield tag("p", f"{what} could not be read; see ", tag("a", "the logs", href="#logs"), ".", class_="warning")

    def _bearing(self, signal: Signal) -> str:
        return _NO_BEARING.get(signal.kind) or words.direction(
            signal.bearing_deg, signal.sigma_deg, signal.site.is_true
        )

    def _number(self, signal: Signal) -> Html:
        key = tag("span", class_="key", style=f"background: {self._colours.get(signal, plots.GREY)}")
        return tag("span", key, str(signal.number), class_="whole")

    def _signals(self) -> Iterator[Html]:
        def row(signal: Signal) -> list[str]:
            bearing = self._bearing(signal)
            return [
                self._number(signal) if signal.kind in (DIRECTED, MOVING) else "",
                self._letters[signal.site] * (len(self._letters) > 1),
                words.frequency(signal.frequency),
                tag("span", bearing, class_="whole") if signal.kind == DIRECTED else bearing,
                *map(self._when, (signal.first_s, signal.last_s)),
                f"{signal.transmissions:,}",
                *map(words.length, (signal.on_air_s, signal.longest_s)),
                f"{signal.snr_db:z.0f} / {signal.best_snr_db:z.0f}",
                "" if signal.level_dbfs is None else f"{signal.level_dbfs:z.0f}",
                self._clip(signal.clip, "latest"),
            ]

        headings = ["Signal", "Site", "Frequency", "Bearing", "First heard", "Last heard", ">Times", ">On the air"]
        headings += [">Longest", ">SNR, dB: mean / best", ">Level, dBFS", "Clip"]
        rest = [each for each in self._found.signals if each.kind not in (DIRECTED, MOVING)]
        if self._found.signals:
            yield tag("h2", "Signals")
        for signals, name in ((self._proper, "signals"), (rest, "strays")):
            if signals and signals is rest:
                yield tag("h3", "Heard, but with no bearing to rely on")
            if signals:
                yield table(headings, map(row, signals[:MOST_SIGNALS]), name)
            if more := signals[MOST_SIGNALS:]:
                on_air = words.length(sum(each.on_air_s for each in more))
                yield tag("p", f"Another {len(more):,} were heard less, for {on_air} in all.")
        sites = list(self._letters.items())
        if sites:
            rows = [(letter, tag("bdi", site.station) if site.station else "", _where(site)) for site, letter in sites]
            yield tag("h3", "Heard from")
            yield table(["Site", "Station", "Position"], rows[:_MOST_SITES], "sites")

    def _plots(self, picture: Picture) -> Iterator[Html]:
        found, site = self._found, picture.site
        if site not in self._letters:
            return
        states = next((each.states for each in found.stations if each.name == site.station), None)
        yield tag("h2", "When and from where" + f": site {self._letters[site]}" * (len(self._letters) > 1))
        yield figure(
            plots.against_time(picture, found.clock, states, found.is_dated),
            "Bearing against time",
            "The colours and numbers are those of the table of signals, and grey is all the rest. Bearings that were "
            "flagged as doubtful are not drawn.",
        )
        hours = " On the right is each signal's time on the air in each hour of the day, each to its own scale."
        yield figure(
            plots.polar_and_hours(picture, found.is_dated),
            "Direction and time of day" if found.is_dated else "Direction",
            "The longer a spoke, the more was heard from that way; its length is not a distance."
            + hours * found.is_dated,
        )
        if found.is_dated:
            caption = "Time on the air in each hour, with all signals added together. White is an hour with none."
            yield figure(plots.calendar(picture, found.clock, states), "Activity by day and hour", caption)

    def _map(self) -> Iterator[Html]:
        solutions = self._found.solutions
        fixed = [site for site in self._letters if site.latitude_deg is not None and not site.is_moving][:_MOST_SITES]
        if not (fixed or solutions):
            return
        directed = [each for each in self._proper if each.site in fixed]
        caption = "North is up. A triangle is a site, and its numbered lines are its signals' bearings. "
        caption = caption if fixed else "North is up. "
        if any(site.is_moving for site in self._letters):
            caption += "Dots are where the station was as it moved, and the faint lines are its bearings from there. "
        caption += (
            "A cross is a fix, and the transmitter is inside the outline round it 19 times in 20."
            if solutions
            else "One place gives a direction but no distance, so there is no fix."
        )
        drawn = chart({site: self._letters[site] for site in fixed}, directed, self._colours, list(solutions.values()))
        yield tag("h2", "Map")
        yield figure(drawn, "Lines of bearing", caption)
        rows = []
        for number, (frequency, solution) in enumerate(solutions.items(), 1):
            fix, where, within = solution.fix, Html(""), ""
            if fix.latitude_deg is not None and fix.longitude_deg is not None and UNCROSSED not in fix.flags:
                where, within = words.place(fix.latitude_deg, fix.longitude_deg), format_distance(fix.radius_m or 0)
            doubts = "; ".join(MEANINGS.get(flag, flag) for flag in fix.flags)
            rows.append((f"F{number}", words.frequency(frequency), where, within, str(fix.places), doubts))
        if rows:
            headings = ["Fix", "Frequency", "Likeliest place", ">Within, 19 times in 20", ">From places", "Doubts"]
            yield table(headings, rows, "fixes")

    def _transmissions(self) -> Iterator[Html]:
        found, total = self._found, sum(each.transmissions for each in self._proper)
        if not len(found.listed):
            return
        yield tag("h2", "Transmissions")
        if len(found.listed) < total:
            first = "those that have a clip, and then the longest" if len(found.clips) > 1 else "the longest"
            yield tag("p", f"These are {len(found.listed)} of the {total:,}. Of each signal they are {first}.")
        rows = []
        for index, start_s, stop_s, _, snr_db, clip in found.listed.tolist():
            signal, path = found.numbered[index], found.clips[clip] if clip else None
            about = self._number(signal), words.frequency(signal.frequency), words.length(stop_s - start_s)
            rows.append((self._when(start_s), *about, f"{snr_db:z.0f}", self._clip(path, path.stem if path else "")))
        yield table(["Start", "Signal", "Frequency", ">Length", ">Best SNR, dB", "Clip"], rows, "transmissions")
        if len(found.clips) > 1:
            yield tag("p", "Clips are not inside this page. Their links work while their folder is kept with it.")

    def _clip(self, path: Path | None, name: str) -> Html:
        if path is None:
            return Html("")

        def link(to: Path, text: str) -> Html:
            try:
                way = quote(os.fsencode(Path(os.path.relpath(to.resolve(), self._folder.resolve())).as_posix()))
            except ValueError:  # on another drive
                way = to.resolve().as_uri()
            return tag("a", text, href=way)

        return joined(link(path.with_suffix(".wav"), name), *([" (", link(path, "SigMF"), ")"] * (name != "latest")))

    def _files(self) -> Iterator[Html]:
        """By name alone, since the page may go to a stranger, and a path can say who made it."""
        logs = self._found.logs
        yield tag("h2", "The logs", id="logs")
        rows = words.counted(sum(each.rows for each in logs), "row")
        yield tag("p", f"cdf {version('commutated-df')} read {rows} from {words.counted(len(logs), 'file')}.")
        shown = sorted(logs, key=lambda each: not (each.bad_rows or each.troubles))[:_MOST_FILES]
        counts = [
            (tag("bdi", each.path.name), f"{each.rows:,}", f"{each.bad_rows:,}" * bool(each.bad_rows)) for each in shown
        ]
        yield table(["File", ">Rows", ">Bad rows"], counts, "files")
        remarks = [joined(each + ".") for each in self._found.omissions]
        for log in shown:
            remarks += [joined(each.replace(str(log.path), log.path.name) + ".") for each in log.troubles]
            for line, text in log.bad_lines:
                remarks.append(joined(tag("bdi", log.path.name), f", line {line}: ", tag("code", text[:80])))
        if remarks:
            yield tag("ul", *(tag("li", each) for each in remarks))


def _where(site: Site) -> str:
    if site.latitude_deg is None or site.longitude_deg is None:
        return "not given; if the station moved, its bearings cannot tell signals apart"
    return "on the move" if site.is_moving else words.place(site.latitude_deg, site.longitude_deg)
