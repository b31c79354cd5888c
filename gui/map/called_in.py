"""The form for a bearing that was called in."""

from PySide6.QtWidgets import QWidget

from cdf.display import words
from cdf.display.hunt import Hunt
from cdf.model.fixes import HAND_SIGMA_DEG

from ..dialogs.forms import Form
from ..parts.widgets import button, row
from ..state.controller import Controller

_ABOUT = (
    "It joins the bearings of the channel on the map. It is taken as true unless you add “magnetic”, "
    f"and as good to {HAND_SIGMA_DEG:g}° unless you add another figure, such as ±5."
)


class BearingDialog(Form):
    def __init__(self, parent: QWidget, controller: Controller, hunt: Hunt) -> None:
        super().__init__(parent, "Add a bearing", "Add", _ABOUT)
        self._controller, self._hunt = controller, hunt
        self._place = self.line("Taken from", "51.48,-0.01 or N51 28.8 W0 0.6 or UTM; empty for here")
        self._bearing = self.line("Its bearing", "045, or 045 magnetic ±5")
        if hunt.typed:
            last = words.degrees(hunt.typed[-1].bearing_deg, 0)
            self.form.addRow("", row(button(f"Take back the last, {last}", self._take_back), None))
        self.fit()

    def submit(self) -> None:
        taken = self._hunt.add_typed(self._place.text(), self._bearing.text())
        place = f"{taken.latitude_deg:.5f}, {taken.longitude_deg:.5f}"
        self._controller.say(f"added {words.degrees(taken.bearing_deg, 0)} true from {place}")
        self.accept()

    def _take_back(self) -> None:
        self._hunt.take_back_typed()
        self.reject()
