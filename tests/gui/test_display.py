"""The display, judged by what it draws for a given stream of bearings."""

import csv
import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import unavailable

try:
    from PySide6.QtCore import Qt
    from PySide6.QtGui import QTextDocumentFragment
    from PySide6.QtWidgets import QComboBox, QLabel, QLineEdit
except ImportError as error:
    unavailable(f"needs Qt: {error}")

from cdf.base.errors import InputError
from cdf.base.units import parse_dial_hz
from cdf.display import words
from cdf.display.situation import Situation
from cdf.engine.backend.messages import Glance, Status
from cdf.model.records import AngularSpectrum
from cdf.model.stream import End
from cdf_gui.frames import frame_ms
from cdf_gui.parts import theme, tips
from cdf_gui.parts.typed import compass_from, ranges_from, setting_from
from made import report
from seat import compass, direction_deg, near


def glow(seat, bearing_deg, radii):
    """How much greener than red the face is at a place."""
    ppi = seat.console.ppi
    centre = ppi.rect().center()
    colour = ppi.grab().toImage().pixelColor(centre + (seat.on_rim(bearing_deg) - centre) * radii)
    return colour.green() - colour.red()


@pytest.fixture
def steady(remote, monkeypatch):
    """A remote display that a slow machine cannot make think that its source is lost."""
    monkeypatch.setattr("cdf.display.situation._SILENT_S", 1e3)
    monkeypatch.setattr("cdf.display.situation.AFTERGLOW_S", 1e3)
    monkeypatch.setattr("cdf_gui.pointer.ppi.AFTERGLOW_S", 1e3)
    return remote


def test_the_pointer_and_the_figures_show_the_bearing(steady):
    steady.send({"deg": 90.0})
    pixels = steady.drawn(theme.GOOD)
    assert pixels.imag.min() >= 0 and pixels.imag.max() > 0.85 * steady.console.ppi.radius  # all of it lies east
    assert np.abs(pixels.real).max() < 12
    for bearing_deg in (3.0, 180.0, 237.5):
        steady.send({"deg": bearing_deg})
        assert near(direction_deg(steady.drawn(theme.GOOD)), bearing_deg)
        assert (steady.text("bearing"), steady.text("sigma")) == (f"{bearing_deg:05.1f}°", "±0.4°")


def test_length_shows_strength_and_a_flag_shows_in_more_than_colour(steady):
    steady.send({"deg": 270.0, "snr_db": 3.0})
    weak = steady.drawn(theme.GOOD)
    steady.send({"deg": 90.0})
    strong = steady.drawn(theme.GOOD)
    assert np.abs(strong).max() > 1.5 * np.abs(weak).max()
    steady.send({"deg": 90.0, "flags": ("resync",)})
    assert len(steady.drawn(theme.GOOD)) == 0
    assert 0 < len(steady.drawn(theme.FLAGGED)) < 0.8 * len(strong)
    assert "Do not trust: switch timing is in doubt" in steady.text("flags")


def test_the_wedge_the_lobe_and_the_afterglow(steady):
    steady.send({})
    dark = {place: glow(steady, *place) for place in [(55, 0.88), (63, 0.88), (135, 0.5), (315, 0.5), (200, 0.6)]}
    lobe_db = tuple(0.0 if abs(degrees - 135) < 10 else -40.0 for degrees in range(360))
    spectra = (AngularSpectrum(frequency_hz=121.5e6, levels_db=lobe_db),)
    steady.send({"deg": 200.0}, {"deg": 45.0, "sigma_deg": 7.0, "about": {"spectra": spectra}})
    assert [glow(steady, *place) > level + 4 for place, level in dark.items()] == [True, False, True, False, True]


@pytest.mark.parametrize("then", [{}, End()])
def test_an_old_bearing_is_held_dimmed_with_its_age(steady, then):
    steady.send({"deg": 90.0}, then)
    steady.reads("caption", "s ago")
    assert len(steady.drawn(theme.GOOD)) == 0
    assert near(direction_deg(steady.drawn(theme.HELD)), 90, 3)
    assert steady.text("bearing") == "090.0°"


def test_a_dead_source_does_not_leave_a_live_pointer(remote):
    remote.send({"deg": 90.0})
    remote.reads("source", "Source lost")
    assert len(remote.drawn(theme.GOOD)) == 0
    assert "locked" not in remote.text("lock")
    remote.send({"deg": 90.0}, settle=False)
    assert not remote.console.controller.situation.pointers(remote.console.controller.now_s)[0].held


def test_the_scrap_at_key_down_does_not_replace_the_held_bearing():
    situation = Situation()
    for window, fields in enumerate([{"deg": 90.0}, {"deg": 90.0}, {"deg": 200.0, "flags": ("ambiguous",)}, {}]):
        situation.add(report(at_s=window / 10, **fields), now_s=0)
    assert [(pointer.bearing.bearing_deg, pointer.held) for pointer in situation.pointers(0)] == [(90, True)]


def test_what_was_skipped_is_not_shown_as_having_stopped():
    situation = Situation()
    situation.add(report(90.0, also=[{"bearing_deg": 200.0, "frequency_hz": 145e6, "signal": 1}]), now_s=0)
    assert not situation.is_skipping(0)
    situation.add(report(90.0, at_s=4, about={"skipped_s": 3.9, "band_skipped": True}), now_s=4)
    assert situation.is_skipping(4) and not situation.is_silent(6) and not situation.is_skipping(10)
    assert [(pointer.bearing.bearing_deg, pointer.held) for pointer in situation.spokes(4)] == [(200, False)]
    situation.add(report(90.0, at_s=4.1), now_s=4.1)
    assert not situation.spokes(4.1)


@pytest.mark.parametrize(("kind", "frames_ms"), [("receiver", [25, 71, 200]), ("recording", [25, 25, 25])])
def test_the_window_is_drawn_less_often_before_a_live_engine_runs_out_of_time(kind, frames_ms):
    glances = [Glance((0, 1), np.zeros(2), 0, False, 0, load, None) for load in (0.5, 0.75, 0.9)]
    assert [frame_ms(Status(kind=kind), glance) for glance in glances] == frames_ms


def test_averaging_is_right_across_north_and_restarts(steady):
    steady.send(*[{"deg": deg, "sigma_deg": 2.0} for deg in (358.0, 2.0, 358.0, 2.0)])
    assert steady.text("bearing") == "000.0°"
    steady.sees_pointer(theme.GOOD, 0)
    steady.send({}, {}, {}, {"deg": 4.0, "sigma_deg": 2.0})
    assert steady.text("bearing") == "004.0°"


def test_each_channel_and_emitter_has_a_pointer(steady):
    steady.send({"deg": 90.0, "also": [{"bearing_deg": 200.0}, {"bearing_deg": 315.0, "frequency_hz": 121.6e6}]})
    pixels = steady.drawn(theme.GOOD)
    angles_deg = np.degrees(np.angle(pixels[np.abs(pixels) > 60])) % 360
    assert [np.count_nonzero(abs(angles_deg - deg) < 3) > 300 for deg in (90, 200, 315, 20)] == [True] * 3 + [False]
    assert [line.split()[:2] for line in steady.text("others").splitlines()] == [
        ["1a", "090.0°"],
        ["1b", "200.0°"],
        ["2", "315.0°"],
    ]
    steady.press("N")
    steady.press("N")
    steady.reads("bearing", "315.0°")


def test_a_typed_heading_makes_bearings_true_and_heading_up_turns_the_rose(steady):
    steady.send({"deg": 90.0})
    assert "Relative to the array" in steady.text("frame")
    steady.press("H")
    steady.type("heading", "north")
    steady.reads("message", "'north' is not a number of degrees")
    steady.type("heading", "300")
    steady.reads("bearing", "030.0°")
    assert "True" in steady.text("frame") and not steady.text("message")
    steady.sees_pointer(theme.GOOD, 30)
    steady.click("Heading up")
    steady.sees_pointer(theme.GOOD, 90)
    steady.send({"deg": 90.0}, {})
    steady.type("heading", "0")  # the vehicle turns; what was heard stays where it was
    steady.sees_pointer(theme.HELD, 30, 3)


def test_the_stations_own_heading_is_not_added_twice(steady):
    steady.press("H")
    steady.type("heading", "10")
    steady.send({"deg": 100.0, "about": {"heading_deg": 80.0}})
    assert steady.text("bearing") == "100.0°" and "080°" in steady.text("frame")
    assert not steady.console.settings.heading.isEnabled()
    steady.press("U")
    steady.sees_pointer(theme.GOOD, 20)


def test_qdm_gives_the_reciprocal_and_leaves_the_pointer_on_the_transmitter(steady):
    steady.send({"deg": 250.0})
    steady.click("QDM")
    steady.reads("bearing", "070.0°")
    assert "QDM" in steady.text("caption")
    steady.sees_pointer(theme.GOOD, 250)


def test_the_lamps(steady):
    steady.send({"deg": 9.0})
    assert all(steady.text(lamp).startswith("●") for lamp in ("lock", "level", "lost", "source"))
    steady.send({"deg": 9.0, "flags": ("overload",), "about": {"lock": "relative", "lost_samples": 4096}})
    assert [steady.text(lamp) for lamp in ("lock", "level", "lost")] == [
        "▲ First aerial unknown",
        "▲ Overload",
        "▲ 4,096 samples lost",
    ]


def test_the_history_and_the_list_and_its_export(steady, tmp_path):
    steady.send(*[{"deg": 90.0}] * 20, *[{}] * 20, *[{"deg": 270.0, "flags": ("ambiguous",)}] * 5)
    history = steady.console.history
    for colour, bearing_deg in ((theme.GOOD, 90), (theme.FLAGGED, 270)):
        image = history.plots.view.grab().toImage()
        y = image.height() / 2 - compass(image, colour).real.mean()
        assert history.plot.getViewBox().mapSceneToView(history.plots.view.mapToScene(0, round(y))).y() == (
            pytest.approx(bearing_deg, abs=8)
        )
    steady.press("3")
    steady.settle()
    model = steady.console.transmissions.table.model()
    assert [[model.index(row, column).data() for column in range(6)] for row in range(model.rowCount())] == [
        ["0:04.0", "121.5 MHz", "270.0° ▲", "±0.4°", "0.5 s", "ambiguous"],
        ["0:00.0", "121.5 MHz", "090.0°", "±0.4°", "2.0 s", ""],
    ]
    steady.click("Export…")
    steady.name_file(tmp_path / "heard.csv")
    with (tmp_path / "heard.csv").open() as file:
        rows = [(row["bearing_deg"], row["duration_s"], row["flags"]) for row in csv.DictReader(file)]
    assert rows == [("90.0", "2.0", ""), ("270.0", "0.5", "ambiguous")]


def test_what_a_remote_station_cannot_offer_is_disabled_with_the_reason(steady, tmp_path):
    steady.send({"deg": 90.0})
    assert not steady.console.spectrum.isVisible()
    steady.click("Spectrum")
    steady.click("Settings")
    window = steady.console
    controls = [*map(steady.button, ("Record", "Listen", "Calibrate…", "Add")), window.findChild(QComboBox, "method")]
    for control in [*controls, window.findChild(QLineEdit, "squelch")]:
        assert not control.isEnabled() and "remote station" in control.toolTip()
    assert "remote station" in steady.text("spectrum excuse")
    steady.click("Log")  # which it can
    steady.name_file(tmp_path / "far.csv")
    steady.reads("doing", "Logging")
    steady.send({"deg": 91.0})
    assert ",91.0," in (tmp_path / "far.csv").read_text()


def test_other_peoples_text_stays_text(steady):
    note = "<img src=x><b>bold</b>"
    steady.send({"about": {"notes": (note,)}})
    assert steady.text("message") == note
    assert {label.textFormat() for label in steady.console.findChildren(QLabel) if note in label.text()} == {
        Qt.TextFormat.PlainText
    }
    assert QTextDocumentFragment.fromHtml(tips.tip(note)).toPlainText() == note


def test_messages_name_controls_and_leave_file_names_alone():
    assert words.sentence("a window is short; set --window to 1") == "A window is short; set “Window” to 1"
    assert words.sentence("my--array.wav does not exist") == "my--array.wav does not exist"
    assert words.sentence("take does not exist") == "take does not exist"


@settings(max_examples=100)
@given(st.text("0123456789.,-−e kMHz°nai", max_size=8) | st.text(max_size=4))
def test_whatever_is_typed_is_read_or_refused(text):
    with suppress(InputError):
        assert 0 <= parse_dial_hz(text) < math.inf
    with suppress(InputError):
        assert 0 <= (compass_from(text, "a heading") or 0) < 360


def test_fields_are_read_as_their_flags_are():
    assert [setting_from(text, "a gain", "gain_db") for text in ("AUTO", "29,7 dB", "")] == ["auto", 29.7, None]
    assert [setting_from(text, "a squelch", "squelch_db") for text in ("Auto", "−3dB")] == [None, -3]
    assert ranges_from("144,5-146, 430-440", "band") == ((144.5e6, 146e6), (430e6, 440e6))
    assert ranges_from("145,55", "lockout") == ((145.55e6, 145.55e6),)
    with pytest.raises(InputError, match="'400' is not a heading; type a number from 0 to 360"):
        compass_from("400", "a heading")


wild = st.floats(allow_nan=False, allow_infinity=False)
wild_fields = {"deg": st.floats(0, 359), "sigma_deg": wild.map(abs), "snr_db": wild, "duration_s": wild}


@settings(max_examples=60)
@given(st.lists(st.fixed_dictionaries(wild_fields | {"at_s": wild | st.floats(0, 1)}), min_size=1, max_size=5))
def test_any_stream_that_can_be_decoded_gives_one_pointer_on_the_compass(stream):
    situation = Situation()
    for fields in stream:
        situation.add(report(**fields), now_s=0)
    (pointer,) = situation.pointers(0)
    for bearing in (pointer.bearing, *(row.transmission.summary() for row in situation.rows)):
        assert 0 <= bearing.bearing_deg < 360 and bearing.sigma_deg >= 0


def test_names_from_a_station_stay_text(remote):
    remote.send({"deg": 90.0, "station": "<b>Hill</b>", "channel": "=<i>1"})
    remote.reads("caption", "<b>Hill</b>")
    remote.reads("detail", "=<i>1")
    labels = [label for label in remote.console.findChildren(QLabel) if "Hill" in label.text() or "=<" in label.text()]
    assert {label.textFormat() for label in labels} == {Qt.TextFormat.PlainText}
