"""The console on a dashboard: a small screen, left and right, and the level."""

import pytest

from support import unavailable

try:
    from PySide6.QtCore import QPoint, QRect
    from PySide6.QtWidgets import QLabel, QLineEdit, QScrollArea
except ImportError as error:
    unavailable(f"needs Qt: {error}")

from cdf_gui.parts import theme
from cdf_gui.pointer import rose
from seat import compass

SMALL_PX = 800, 480


def on_screen(seat, part):
    """Whether all of it can be seen, on a screen that the window fills."""
    area = QRect(part.mapToGlobal(QPoint()), part.size())
    return seat.console.geometry().contains(area) and part.visibleRegion().boundingRect() == part.rect()


@pytest.fixture
def small(sit):
    seat = sit("demo")
    for _ in range(2):  # the first stops at the least size of all the panels
        seat.console.resize(*SMALL_PX)
        seat.settle()
    return seat


def test_every_panel_can_be_reached_and_fits_on_a_small_screen(small):
    window = small.console
    small.click("Heading up")
    for name in ("Settings", "History", "Scope", "Spectrum"):
        assert on_screen(small, small.button(name))
        small.click(name)
        small.settle()
        assert small.button(name).isChecked() and on_screen(small, small.button("✕"))
        assert (window.width(), window.height()) == SMALL_PX
    assert "Demo" in [action.text() for action in small.button("Menu").menu().actions()]
    window.resize(1280, 720)
    small.settle()
    assert small.button("Connect…").x() < small.button("Demo").x() < small.button("Record").x()
    assert "Demo" not in [action.text() for action in small.button("Menu").menu().actions()]


def test_an_error_leaves_the_buttons_of_connect_on_a_small_screen(small):
    small.click("Connect…")
    small.type("Array", "no-such-array " * 15)
    small.reads("problem", "no-such-array")
    small.settle()
    dialog = small.front()
    for part in (small.button("Connect"), small.button("Cancel"), dialog.findChild(QLabel, "problem")):
        assert on_screen(small, part)
    last = dialog.findChild(QLineEdit, "Heading")
    dialog.findChild(QScrollArea).ensureWidgetVisible(last)
    assert on_screen(small, last)


def test_the_reflections_button_says_what_it_does(small):
    small.click("Add a reflection")
    small.until(lambda: len(small.console.stage.markers()) == 2)
    small.click("Remove reflection")
    assert len(small.console.stage.markers()) == 1


def test_heading_up_says_left_or_right(remote):
    remote.send({"deg": 10.0, "about": {"heading_deg": 310.0}})
    assert not remote.text("turn")
    remote.click("Heading up")
    said = []
    for bearing_deg in (10.0, 200.0, 310.2, 130.0):
        remote.send({"deg": bearing_deg, "about": {"heading_deg": 310.0}})
        said.append(remote.text("turn"))
    assert said == ["60° right", "110° left", "Straight ahead", "Straight behind"]
    remote.click("QDM")
    remote.reads("turn", "Transmitter straight behind")


def test_the_rose_has_a_north_only_with_a_heading(remote, monkeypatch):
    written = set()
    monkeypatch.setattr(rose, "label", lambda painter, centre, text: written.add(text))
    remote.console.resize(1200, 700)
    remote.send({"deg": 10.0})
    assert "Ahead" in written and not written & set("NESW")
    remote.press("H")
    remote.type("heading", "0")
    remote.until(lambda: written >= set("NESW"))


def test_the_meter_holds_the_peak_and_gives_the_trend(remote, monkeypatch):
    def hear(level_dbfs, windows):
        remote.send(*[{"deg": 90.0, "level_dbfs": level_dbfs}] * windows)
        meter = remote.console.readout.meter
        bar = compass(meter.grab().toImage(), theme.ACCENT)
        assert bar.imag.max() / meter.width() + 0.5 == pytest.approx(1 + level_dbfs / 100, abs=0.02)
        return remote.text("level figures").split("  ·  ")

    monkeypatch.setattr("cdf.display.situation._SILENT_S", 1e3)
    assert hear(-60.0, 40) == ["−60 dBFS", "peak −60", "steady"]
    assert hear(-48.0, 10) == ["−48 dBFS", "peak −48", "↑ rising 12 dB"]
    assert hear(-66.0, 10) == ["−66 dBFS", "peak −48", "↓ falling 6 dB"]
    assert hear(-66.0, 100) == ["−66 dBFS", "peak −66", "steady"]
    remote.send({})
    assert remote.text("level figures") == "−66 dBFS  ·  peak −66"
