"""A log in the console: the pointer, the slider and the map."""

import json
import socket

import pytest

from support import ROOT, unavailable

try:
    from PySide6.QtWidgets import QSlider
except ImportError:
    unavailable("needs Qt")

import cdf
from cdf.engine.backend.messages import Change, Play
from cdf_gui.dialogs.feeds import FeedsDialog
from cdf_gui.parts import theme

HUNT = ROOT / "tests/released/43e4ab7/hunt.csv"


def test_a_hunt_plays_again_and_can_be_wound(sit):
    seat = sit(HUNT, speed=200.0)
    console, controller = seat.console, seat.console.controller
    console.commands.show_middle("both")
    seat.until(lambda: seat.status.ended and controller.situation.ended)
    assert seat.status.kind == "recording" and console.transport.isVisible()
    (wanted,) = cdf.find_fixes(HUNT)
    hunt = console.map.hunt
    seat.until(lambda: hunt.drawing and hunt.drawing.fix.places > wanted.places / 2 and not hunt.drawing.fix.flags)
    assert hunt.drawing.fix.latitude_deg == pytest.approx(wanted.latitude_deg, abs=2e-3)

    controller.send(Play(paused=True, from_s=1.0))
    seat.sees_pointer(theme.GOOD, 50.5, 2)
    seat.reads("time", "0:01.5 / ")
    slider = console.transport.findChild(QSlider)
    slider.setSliderDown(True)
    slider.setSliderPosition(slider.maximum() // 2)
    slider.setSliderDown(False)
    seat.until(lambda: abs(console.transport.position_s - seat.status.duration_s / 2) < 1)

    said = []
    controller.said.connect(lambda text, _: said.append(text))
    controller.send(Change({"squelch_db": 20.0}))
    seat.until(lambda: any("a log holds only its bearings" in each for each in said))


def test_the_feeds_form_sends_a_replay_to_chasemapper(sit):
    seat = sit(HUNT, speed=20.0, loop=True)
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(60)
        FeedsDialog(seat.console, seat.console.controller).open()
        seat.type("chasemapper", listener.getsockname()[1])
        seat.until(lambda: seat.status.feeds.chasemapper)
        assert json.loads(listener.recv(4096))["latitude"] == pytest.approx(52.2, abs=0.01)
