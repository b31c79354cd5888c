"""`cdf doctor` on the source that is running. The backend lends the samples, and they are examined on a thread."""

import threading

from PySide6.QtCore import Signal
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QWidget

from cdf.base.errors import InputError
from cdf.display import words
from cdf.engine.backend.messages import Sample, Sampled
from cdf.model.settings import Settings

from ..parts.typed import compass_from
from ..state.controller import Controller
from .forms import Form, show_text

_DURATION_S = 5.0
_COLUMNS = 78


class DoctorDialog(Form):
    _examined = Signal(str, bool)  # and whether it is an error

    def __init__(self, parent: QWidget, controller: Controller) -> None:
        about = (
            f"The doctor listens for {_DURATION_S:g} s, and says what is wrong with the receiver, the switch or the "
        )
        super().__init__(parent, "Doctor", "Examine", about + "aerials. Keep a transmitter keyed on the channel.")
        self._controller = controller
        frame = "true" if controller.situation.stream_has_heading else "from the array's north"
        self._bearing = self.line("Its bearing", f"degrees {frame}, if you know it")
        self._bearing_deg: float | None = None
        controller.told.connect(self._take)
        controller.said.connect(self._hear)
        self._examined.connect(self._show)
        self.fit()

    def submit(self) -> None:
        from cdf.doctor.capture import MOST_BYTES

        text = self._bearing.text().strip()
        self._bearing_deg = compass_from(text, "a bearing")
        self.wait("Listening…")
        self._controller.send(Sample(_DURATION_S, MOST_BYTES))

    def _hear(self, message: str, is_error: bool) -> None:
        if is_error:
            self.complain(message)

    def _take(self, news: object) -> None:
        if isinstance(news, Sampled):
            self.wait("Examining…")
            status, channel_hz = self._controller.status, self._controller.channel_hz
            wanted = Settings(
                array=status.array,
                frequencies_hz=(channel_hz,) if channel_hz else (),
                bandwidth_hz=status.settings.bandwidth_hz,
            )
            threading.Thread(target=self._examine, args=(news, wanted), name="cdf doctor", daemon=True).start()

    def _examine(self, samples: Sampled, wanted: Settings) -> None:
        from cdf.doctor.capture import gather
        from cdf.doctor.evidence import Evidence
        from cdf.doctor.examine import examine
        from cdf.doctor.findings import render

        try:
            evidence = Evidence.of(gather(samples.blocks, _DURATION_S), wanted, self._bearing_deg)
            result = render(examine(evidence), _COLUMNS), False
        except InputError as error:
            result = words.sentence(str(error)), True
        try:
            self._examined.emit(*result)
        except RuntimeError:  # the form has been closed meanwhile
            return

    def _show(self, text: str, is_error: bool) -> None:
        if is_error:
            self.complain(text)
        elif parent := self.parentWidget():
            self.accept()
            show_text(parent, "Doctor", text).setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
