"""Everything that the operator can ask for, with its key and its place on the toolbar."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence

from cdf.engine.backend import messages as m

from .bars.playback import SPEEDS, Transport
from .bars.toolbar import Entry, Toolbar
from .dialogs.connect import SourceDialog
from .dialogs.doctor import DoctorDialog
from .dialogs.feeds import FeedsDialog
from .dialogs.forms import CalibrateDialog, ask_path, show_text
from .parts import theme
from .parts.widgets import offer
from .workspace import Workspace

_WIND_S = 5.0
_GAIN_STEP_DB = 6.0  # an S-point
_RECORDINGS = "All files (*);;SigMF (*.sigmf-meta *.sigmf);;Sound files (*.wav *.flac);;Scenes (*.toml)"
_MOUSE = """Drop a recording, an array file, a calibration or a list of channels on the window to use it.

On the spectrum
Click\tTune the selected channel to a signal, or select another channel
Ctrl-click\tAdd a channel; right-click removes one
Drag\tA channel, its edge (bandwidth) or the dashed line (squelch)
Scroll\tZoom; then drag to pan

On the map
Drag\tMove it; scroll to zoom

On the compass, with Band on
Drag\tShow only the signals from a sector; a click shows all

Keys"""


class Commands:
    def __init__(self, window: Workspace) -> None:
        self._window, self._controller = window, window.controller
        self._hints: dict[QAction, str] = {}
        controller, add = self._controller, self._add
        self._sources = [
            add("Open…", "Ctrl+O", "Open a recording or a scene", self._open),
            add(
                "Connect…",
                "Ctrl+K",
                "Connect to a receiver or a remote station",
                lambda: SourceDialog(window, controller).open(),
            ),
            add("Demo", "Ctrl+D", "Play the simulated airfield", lambda: window.open_source("demo")),
        ]
        self.record = add("Record", "Ctrl+R", "Record the samples", self._record, checkable=True)
        self.log = add("Log", "Ctrl+L", "Append every bearing to a file", self._log, checkable=True)
        self.listen = add("Listen", "A", "Listen to the selected channel", self._listen, checkable=True)
        self.calibrate = add(
            "Calibrate…", "Ctrl+B", "Calibrate on a known transmitter", self._calibrate, checkable=True
        )
        self.heading_up = add("Heading up", "U", "Turn the compass so that straight ahead is up", checkable=True)
        self.reciprocal = add("QDM", "Q", "Show the reciprocal: the way from the transmitter to here", checkable=True)
        self.map = add("Map", "7", "Show the map", self._toggle_map, checkable=True)
        self._map_only = add("Map only", "8", "Show the map in place of the compass", self._toggle_map_only, True)
        self.daylight = add("Daylight colours", "D", "Use colours for sunlight", self._toggle_daylight, True)
        self._tones = add(
            "Steering tones", "T", "Play tones that tell the driver to turn left or right", self._toggle_tones, True
        )
        self._feeds = add("Feeds…", "Ctrl+F", "Feed other programs", lambda: FeedsDialog(window, controller).open())
        self._doctor = add("Doctor…", "F2", "Examine the set-up", lambda: DoctorDialog(window, controller).open())
        self._track = add("Track the gain", "G", "Let cdf turn the gain down and up", self._toggle_tracking, True)
        self._gains = [
            add("Less gain", "-", "Lower the gain by about 6 dB", lambda: controller.send(m.StepGain(-_GAIN_STEP_DB))),
            add("More gain", "+", "Raise the gain by about 6 dB", lambda: controller.send(m.StepGain(_GAIN_STEP_DB))),
            self._track,
        ]
        self.pages = {
            window.spectrum: add("Spectrum", "1", "Show the spectrum and waterfall", checkable=True),
            window.history: add("History", "2", "Show bearing against time", checkable=True),
            window.transmissions: add("Transmissions", "3", "Show the list of transmissions", checkable=True),
            window.scope: add("Scope", "4", "Show the monitor scope", checkable=True),
            window.settings: add("Settings", "5", "Show the settings", checkable=True),
            window.signals: add("Signals", "6", "Show the list of signals", checkable=True),
            window.learning: add("Learning", "9", "Show how far the array has been learnt", checkable=True),
        }
        for page, action in self.pages.items():
            action.triggered.connect(lambda _=False, page=page: window.toggle(page))
        self.play = add("Pause", "Space", "Play or pause a recording", self._play)
        self.loop = add("Loop", "L", "Play a recording again and again", self._loop, checkable=True)
        self.transport = Transport(controller, self.play, self.loop)
        self._winding = [
            add(
                "Back",
                "Left",
                "Skip back 5 s",
                lambda: controller.send(m.Play(from_s=self.transport.position_s - _WIND_S)),
            ),
            add(
                "On",
                "Right",
                "Skip forward 5 s",
                lambda: controller.send(m.Play(from_s=self.transport.position_s + _WIND_S)),
            ),
            add("Start", "Home", "Go back to the start", lambda: controller.send(m.Play(from_s=0))),
        ]
        self._pacing = [
            add("Slower", "[", "Play slower", lambda: self._pace(-1)),
            add("Faster", "]", "Play faster", lambda: self._pace(1)),
        ]
        self._method = add("Next method", "M", "Try the next method", controller.try_next_method)
        self._echo = add("Reflection", "X", "Add or remove the demo's reflection", lambda: window.stage.toggle_echo())
        add("Dismiss", "Esc", "Dismiss the message", window.banner.clear)
        self._again = add("Open the source again", "F5", "Open the source again", self._open_again)
        signal = [
            add("Type a heading", "H", "Type a heading", window.ask_heading),
            add("Next channel", "N", "Select the next channel", controller.select_next),
            self._method,
            *self._gains,
            self._again,
        ]
        results = [
            add("Export the transmissions…", "Ctrl+E", "Export the transmissions as CSV", window.transmissions.export),
            add("Clear the transmissions", "", "", lambda: controller.situation.rows.clear()),
            add("Clear the map", "", "", window.map.hunt.clear),
            add("Past messages", "", "", self._past_messages),
        ]
        view = [
            *self.pages.values(),
            self.map,
            self._map_only,
            add("Fill the window", "F", "Fill the window with a panel, or put it back", window.toggle_filling),
            add("Bearing only", "B", "Hide the panels, or bring them back", window.toggle_panels),
            add(
                "Full screen",
                "F11",
                "Fill the screen",
                lambda: window.setWindowState(window.windowState() ^ Qt.WindowState.WindowFullScreen),
            ),
            add("Reset the layout", "", "", window.reset_layout),
        ]
        self._more: list[Entry] = [
            add("Demo hunt", "", "", lambda: window.open_source("hunt")),
            self._tones,
            self.daylight,
            self._feeds,
            self._doctor,
            None,
            ("Signal", signal),
            ("Results", results),
            ("View", view),
            None,
            add("Keys and mouse", "F1", "Show this list", self._help),
            add("Quit", "Ctrl+Q", "Quit", window.close),
        ]

    def toolbar(self) -> Toolbar:
        opener, _, demo = self._sources
        lists = self._window.transmissions, self._window.signals, self._window.learning
        return Toolbar(
            self._more,
            [self._sources, [self.record, self.log, self.listen, self.calibrate], [self.heading_up, self.reciprocal]],
            [self.map, *(action for page, action in self.pages.items() if page not in lists)],
            spare=[demo, self.reciprocal, self.log, opener, self.calibrate, self.listen, self.record],
        )

    def show_status(self, status: m.Status) -> None:
        fixed = self._controller.why_fixed()
        no_tape = "" if status.is_log or (status.kind == "recording" and not fixed) else "This is for a recording."
        no_winding = no_tape or ("" if status.duration_s else "This source cannot be rewound.")
        reopens = status.request and (status.ended or status.duration_s or status.kind in ("demo", "receiver"))
        reasons = {
            self.record: fixed or "The source is a recording already." * bool(status.duration_s),
            self.log: "" if status.kind == "remote" else fixed,
            self._feeds: "" if status.kind == "remote" or status.is_log else fixed,
            self._doctor: fixed,
            **dict.fromkeys(self._gains, self._controller.why_gain_fixed()),
            self.listen: fixed,
            self.calibrate: fixed,
            self._method: fixed or "There is no other method for this source." * (len(status.methods) < 2),
            self._echo: "" if status.kind == "demo" else "This is for the demo.",
            self._again: "" if reopens else "This source carries on by itself, or cannot be read twice.",
            **dict.fromkeys([self.play, *self._pacing], no_tape),
            **dict.fromkeys([self.loop, *self._winding], no_winding),
        }
        for action, reason in reasons.items():
            offer(action, self._hints[action], reason)
        self.record.setChecked(bool(status.recording))
        self.log.setChecked(bool(status.logging))
        self.listen.setChecked(status.listening)
        self.calibrate.setChecked(status.calibrated is not None)
        self.loop.setChecked(status.loop)
        self._track.setChecked(status.gain_setting == "track")
        self.play.setIconText("Replay" if status.ended else "Play" if status.paused else "Pause")

    def show_middle(self, shows: Literal["compass", "both", "map"]) -> None:
        self._window.show_middle(shows)
        self.map.setChecked(shows != "compass")
        self._map_only.setChecked(shows == "map")

    def _toggle_map(self) -> None:
        self.show_middle("both" if self.map.isChecked() else "compass")

    def _toggle_map_only(self) -> None:
        self.show_middle("map" if self._map_only.isChecked() else "both")

    def _toggle_daylight(self) -> None:
        self._controller.memory.daylight = self.daylight.isChecked()
        self._window.banner.clear()
        theme.use_daylight(self.daylight.isChecked())

    def _toggle_tracking(self) -> None:
        """Turning it off holds the gain where it is."""
        self._controller.send(m.SetGain("track") if self._track.isChecked() else m.StepGain(0))

    def _toggle_tones(self) -> None:
        is_wanted = self._tones.isChecked()
        self._tones.setChecked(False)
        self._window.cue.stop()
        if is_wanted:
            with self._controller.errors_shown():
                self._window.cue.start()
                self._tones.setChecked(True)

    def _add(
        self, text: str, key: str, hint: str, do: Callable[[], object] | None = None, checkable: bool = False
    ) -> QAction:
        action = QAction(text, self._window)
        action.setIconText(text)
        action.setCheckable(checkable)
        action.setShortcut(QKeySequence(key))
        action.setShortcutContext(Qt.ShortcutContext.WindowShortcut)
        action.setData(hint)
        self._hints[action] = f"{hint} ({key})" if key else ""
        offer(action, self._hints[action])
        if do:
            action.triggered.connect(lambda: do())
        self._window.addAction(action)
        return action

    def _open(self) -> None:
        ask_path(self._window, self._controller, "Open a recording", _RECORDINGS, self._window.take_file)

    def _open_again(self) -> None:
        if request := self._controller.status.request:
            self._controller.send(request)

    def _write(
        self, on: Path | None, order: Callable[[Path | None], m.Command], title: str, kinds: str, name: str
    ) -> None:
        """Its button shows what the backend is doing, not what it has been asked."""
        controller = self._controller
        self.show_status(controller.status)
        if on:
            controller.send(order(None))
        else:
            ask_path(
                self._window, controller, title, kinds, lambda path: controller.send(order(path)), name, replaces=False
            )

    def _record(self) -> None:
        name = time.strftime("cdf-%Y%m%dT%H%M%SZ.sigmf-meta", time.gmtime())
        self._write(self._controller.status.recording, m.Record, "Record the samples", "SigMF (*.sigmf-meta)", name)

    def _log(self) -> None:
        kinds = "Logs (*.csv *.jsonl *.txt)"
        self._write(self._controller.status.logging, m.WriteLog, "Append the bearings to", kinds, "bearings.csv")

    def _listen(self) -> None:
        self._controller.send(m.Listen(not self._controller.status.listening))
        if self._controller.status.speed != 1 and not self._controller.status.listening:
            self._controller.say("a recording is heard only at 1×")

    def _calibrate(self) -> None:
        self.show_status(self._controller.status)
        if self._controller.status.calibrated is None:
            CalibrateDialog(self._window, self._controller).open()
        else:
            self._controller.send(m.Calibrate(0, None))

    def _play(self) -> None:
        status = self._controller.status
        self._controller.send(m.Play(paused=not (status.paused or status.ended)))

    def _loop(self) -> None:
        self._controller.send(m.Play(loop=not self._controller.status.loop))

    def _pace(self, step: int) -> None:
        speed = self._controller.status.speed
        beyond = [each for each in SPEEDS[::step] if (each - speed) * step > 0]
        self._controller.send(m.Play(speed=beyond[0] if beyond else speed))

    def _past_messages(self) -> None:
        show_text(self._window, "Messages", "\n".join(self._window.banner.past) or "There have been no messages yet.")

    def _help(self) -> None:
        keys = [f"{action.shortcut().toString()}\t{action.data()}" for action in self._hints if action.data()]
        show_text(self._window, "Keys and mouse", "\n".join([_MOUSE, *keys]))
