"""The map with its buttons and the fix in words, and the other stations that it listens to."""

from pathlib import Path

from PySide6.QtWidgets import QVBoxLayout, QWidget

from cdf.base.errors import InputError
from cdf.display.directions import is_placed, way_to
from cdf.display.hunt import Hunt
from cdf.display.tiles import open_tiles, tile_cache
from cdf.model.fixes import Fix
from cdf.model.records import Bearing, Report
from cdf.model.stream import Idle
from cdf.net.sockets import Subscriber, full_address
from cdf.outputs.fixes import writer_for
from cdf.outputs.saving import replace_text

from ..dialogs.forms import ask_path
from ..parts import theme
from ..parts.widgets import Text, button, row
from ..state.controller import Controller
from .background import Background
from .called_in import BearingDialog
from .chart import Chart
from .roll import RollBar
from .setup import MapDialog

_MOST_OTHERS, _MOST_REPORTS = 16, 50  # the second from each, in one frame


class MapPane(QWidget):
    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller, self.hunt = controller, Hunt()
        self._others: dict[str, Subscriber] = {}
        self._source = self._trouble = self._told = ""
        self._forget_s: float | None = None
        self.setMinimumWidth(220)  # less than its buttons would like, so that Settings fits beside it at 800 pixels
        self.chart, self._roll = Chart(self.hunt), RollBar(self.hunt)
        self._where, self._detail = Text("fix"), Text("fix detail")
        self._where.setFont(theme.font(19, bold=True))
        self._fit = button("Fit", lambda: self._keep_in_view(self._fit), "Keep every station and the fix in view")
        self._follow = button("Follow", lambda: self._keep_in_view(self._follow), "Keep the vehicle in the middle")
        tools = (
            button("−", lambda: self._magnify(-1), "Zoom out"),
            button("+", lambda: self._magnify(1), "Zoom in"),
            self._fit,
            self._follow,
            None,
            button("Bearing…", self._add_bearing, "Add a bearing that was called in"),
            button("Save…", self._save, "Save the fix for another map"),
            button("Set up…", self._set_up, "Choose a background, add stations, or forget old bearings"),
        )
        self._fit.setCheckable(True)
        self._follow.setCheckable(True)
        self._keep_in_view(self._fit)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(3)
        for part in (self._where, self._detail, self._roll, self.chart, row(*tools)):
            layout.addWidget(part, part is self.chart)
        self.chart.moved.connect(lambda: self._keep_in_view(None))
        controller.reported.connect(self._hear)
        controller.opened.connect(self._opened)
        try:
            self.use_tiles(controller.memory.tiles, controller.memory.tile_credit)
        except InputError as error:
            self._trouble = str(error)

    def use_tiles(self, name: str, credit: str = "") -> None:
        tiles = open_tiles(name, credit, tile_cache()) if name else None
        if self.chart.background:
            self.chart.background.close()
        self.chart.background = Background(tiles) if tiles else None
        self._controller.memory.tiles, self._controller.memory.tile_credit = name, credit

    def poll(self) -> None:
        for address, subscriber in list(self._others.items()):
            try:
                for _ in range(_MOST_REPORTS):
                    if isinstance(event := subscriber.receive(), Idle):
                        break
                    if isinstance(event, Report):
                        self.hunt.hear(address, event, self._controller.now_s)
            except InputError as error:  # it was refused
                self._others.pop(address).close()
                self._controller.say(str(error), is_error=True)

    def redraw(self) -> None:
        hunt, background = self.hunt, self.chart.background
        hunt.update(self._followed())
        if self._fit.isChecked() or self._follow.isChecked():
            self.chart.follow(with_fix=self._fit.isChecked())
        self._tell(hunt.drawing.fix if hunt.drawing else None)
        self._roll.redraw(self._controller.now_s)
        self.chart.now_s = self._controller.now_s
        self.chart.update()
        if background and background.troubles:
            if (trouble := background.troubles.pop()) != self._told:  # with no network it comes every minute
                self._controller.say(trouble)
            self._told = trouble
        elif self._trouble:
            self._controller.say(self._trouble, is_error=True)
            self._trouble = ""

    def release(self) -> None:
        self._listen_to([], None)
        self.hunt.close()
        if self.chart.background:
            self.chart.background.close()

    def _followed(self) -> Bearing | None:
        controller = self._controller
        heard = [pointer.bearing for pointer in controller.situation.pointers(controller.now_s)]
        chosen = (each for each in heard if controller.channel_hz in (None, each.frequency_hz))
        return next((each for each in chosen if each.latitude_deg is not None), None)

    def _hear(self, report: Report) -> None:
        self.hunt.hear("", report, self._controller.now_s)

    def _opened(self) -> None:
        if (source := self._controller.status.source) != self._source:
            self._source = source
            self.hunt.clear()

    def _tell(self, fix: Fix | None) -> None:
        way, detail = way_to(fix, self.hunt.stations.get(""))
        is_doubted = fix is not None and is_placed(fix) and bool(fix.flags)
        self._where.say(way, theme.FLAGGED if is_doubted else theme.TEXT if fix and is_placed(fix) else theme.HELD)
        self._detail.say(detail, theme.FLAGGED if is_doubted else theme.SCALE)

    def _keep_in_view(self, chosen: QWidget | None) -> None:
        for each in (self._fit, self._follow):
            each.setChecked(each is chosen)

    def _magnify(self, steps: int) -> None:
        self._fit.setChecked(False)
        self.chart.view.magnify(steps)
        self.chart.update()

    def _save(self) -> None:
        fixes = [each.drawing.fix for each in self.hunt.transmitters]
        if all(fix.latitude_deg is None for fix in fixes):
            self._controller.say("there is no fix to save yet")
            return

        def save(path: Path) -> None:
            replace_text(path, writer_for(path)(fixes))
            self._controller.say(f"the {'fix is' if len(fixes) == 1 else 'fixes are'} in {path}")

        ask_path(self, self._controller, "Save the fix", "Maps (*.gpx *.kml *.geojson)", save, "fix.gpx")

    def _add_bearing(self) -> None:
        BearingDialog(self.window(), self._controller, self.hunt).open()

    def _set_up(self) -> None:
        MapDialog(self.window(), self._controller, list(self._others), self._forget_s, self._use).open()

    def _use(self, tiles: tuple[str, str], others: list[str], key: Path | None, forget_s: float | None) -> None:
        self.use_tiles(*tiles)
        self._listen_to(others, key)
        self._forget_s = forget_s
        self.hunt.forget_after(forget_s)

    def _listen_to(self, names: list[str], key: Path | None) -> None:
        addresses = [full_address(name) for name in names]
        if len(addresses) > _MOST_OTHERS:
            raise InputError(f"the map can listen to {_MOST_OTHERS} other stations at most")
        for address in addresses:
            if address not in self._others:
                self._others[address] = Subscriber(address, key)
        for address in set(self._others) - set(addresses):
            self._others.pop(address).close()
            self.hunt.stations.pop(address, None)
