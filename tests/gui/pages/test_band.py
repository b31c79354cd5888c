"""A whole band at the console, worked as an operator would."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton

from cdf.display.hues import WHEEL
from cdf.engine.backend.messages import Open, with_busy_demo
from cdf.model.settings import Settings
from cdf_gui.parts import theme
from cdf_gui.parts.hues import hue
from seat import LEFT, PLAIN, compass, direction_deg, near
from support import ALL, run_cdf

STATIONS = {145.38e6: (300, "fm"), 145.42e6: (100, "noise"), 145.53e6: (200, "fm")}


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("busy")
    lines = ['array = "pico-rtlsdr"', "duration_s = 2", "[receiver]", "sample_rate_hz = 256e3", "centre_hz = 145.46e6"]
    for hz, (bearing_deg, modulation) in STATIONS.items():
        lines += ["[[emitter]]", f"frequency_hz = {hz}", f"bearing_deg = {bearing_deg}", f'modulation = "{modulation}"']
        lines += ["width_hz = 20e3", f"cn0_dbhz = {70 + bearing_deg / 100}"]
    (folder / "busy.toml").write_text("\n".join(lines))
    assert run_cdf("simulate", "busy.toml", cwd=folder).returncode == 0
    return folder / "busy.sigmf-meta"


@pytest.fixture
def seat(sit, busy):
    seat = sit(busy, settings=Settings(**ALL), loop=True)
    seat.until(lambda: len(listed(seat)) == 3 and len(seat.console.spectrum.waterfall.fall.lines) > 12)
    seat.settle()
    return seat


def listed(seat, column=0):
    model = seat.console.signals.table.model()
    return [model.index(row, column).data() for row in range(model.rowCount())]


def on_waterfall(seat, frequency_hz):
    page = seat.console.spectrum
    return page.plots.view.mapFromScene(page.fall.getViewBox().mapViewToScene(QPointF(frequency_hz, 142)))


def colour_at(seat, frequency_hz):
    return seat.console.spectrum.plots.view.grab().toImage().pixelColor(on_waterfall(seat, frequency_hz))


def hues_apart(one, other):
    return abs((one.hue() - other.hue() + 180) % 360 - 180)


def test_each_station_is_one_trace_in_the_colour_that_the_ring_has_at_its_bearing(seat):
    ppi = seat.console.ppi
    image, middle = ppi.grab().toImage(), ppi.rect().center()
    for frequency_hz, (bearing_deg, _) in STATIONS.items():
        on_ring = image.pixelColor(middle + (seat.on_rim(bearing_deg) - middle) * 1.018)
        assert hues_apart(colour_at(seat, frequency_hz), on_ring) < 15
    assert all(colour_at(seat, 145.53e6 + n * 3704).value() < 90 for n in (-4, -3, 3, 4))  # where the comb would be
    assert len({tuple(colour) for colour in WHEEL[::10].tolist()}) == 36


def test_hovering_gives_the_figures_and_a_click_near_a_signal_takes_its_centre_and_width(seat):
    page = seat.console.spectrum
    QTest.mouseMove(page.plots.view.viewport(), on_waterfall(seat, 145.41e6))
    seat.qtbot.wait(20)
    QTest.mouseMove(page.plots.view.viewport(), on_waterfall(seat, 145.434e6))
    seat.until(lambda: page.waterfall.figures.isVisible())
    assert "145.42" in page.waterfall.figures.toPlainText() or "145.419" in page.waterfall.figures.toPlainText()
    QTest.mouseClick(page.plots.view.viewport(), LEFT, PLAIN, on_waterfall(seat, 145.434e6))
    seat.until(lambda: seat.status.channels_hz)
    assert seat.status.channels_hz == pytest.approx((145.42e6,), abs=600)
    assert seat.status.bandwidth_hz == pytest.approx(24e3, rel=0.15)
    seat.sees_pointer(theme.GOOD, 100, 2)


def test_the_list_sorts_snaps_and_locks_out(seat):
    table = seat.console.signals.table
    header = table.horizontalHeader()
    QTest.mouseClick(header.viewport(), LEFT, PLAIN, QPointF(header.sectionViewportPosition(3) + 20, 8).toPoint())
    assert [round(float(text[:5]), -1) for text in listed(seat, 3)] == [100, 200, 300]
    QTest.mouseClick(table.viewport(), LEFT, PLAIN, table.visualRect(table.model().index(1, 0)).center())
    seat.sees_pointer(theme.GOOD, 200)
    seat.until(lambda: seat.button("Lock out").isEnabled())
    seat.click("Lock out")
    seat.until(lambda: len(listed(seat)) == 2 and not seat.status.channels_hz)
    seat.sees_pointer(theme.GOOD, 300)


def test_a_sector_shows_only_what_is_in_it(seat):
    ppi = seat.console.ppi
    middle = ppi.rect().center()
    seat.drag(ppi, *(middle + (seat.on_rim(deg) - middle) * 0.6 for deg in (130, 70)))
    seat.until(lambda: len(listed(seat)) == 1)
    seat.sees_pointer(theme.GOOD, 100, 2)
    seat.settle()
    assert colour_at(seat, 145.53e6).value() < 90 < colour_at(seat, 145.42e6).value()
    QTest.mouseClick(ppi, LEFT, PLAIN, middle + QPointF(20, 20).toPoint())
    seat.until(lambda: len(listed(seat)) == 3)


def test_a_heading_turns_the_colours_with_the_bearings(seat):
    seat.press("H")
    seat.type("heading", "90")
    seat.until(lambda: hues_apart(colour_at(seat, 145.53e6), hue(290)) < 15)


def test_with_no_band_a_click_on_a_sideband_finds_the_carrier(sit, busy):
    seat = sit(busy, settings=Settings(frequencies_hz=(145.38e6,)), loop=True)
    seat.sees_pointer(theme.GOOD, 300)
    seat.settle()
    QTest.mouseClick(seat.console.spectrum.plots.view.viewport(), LEFT, PLAIN, seat.on_spectrum(145.542e6))
    seat.sees_pointer(theme.GOOD, 200)
    assert seat.status.channels_hz == pytest.approx((145.53e6,), abs=2500)
    seat.click("Band")
    seat.until(lambda: sum(text == "now" for text in listed(seat, 4)) == 3)


def test_the_demo_opens_on_a_busy_band(sit):
    request = with_busy_demo(Open("demo"))
    seat = sit("demo", options=request.options, settings=request.settings)
    seat.until(lambda: len(listed(seat)) >= 5)
    ring = np.concatenate([compass(seat.console.ppi.grab().toImage(), hue(deg + 1.5)) for deg in (90, 93)])
    assert near(direction_deg(ring), 93, 4)
    seat.click("Band")
    seat.until(lambda: not seat.status.settings.band and seat.status.channels_hz == (121.5e6,))


def test_the_waterfall_has_the_room_even_on_a_small_screen_and_can_fill_the_window(seat):
    console, page = seat.console, seat.console.spectrum
    assert page.width() > 700 and page.height() > 400
    console.resize(800, 480)
    seat.settle()
    assert (console.width(), console.height()) == (800, 480) and page.height() > 330
    for button in filter(QAbstractButton.isVisible, console.findChildren(QAbstractButton)):
        assert button.width() >= button.fontMetrics().horizontalAdvance(button.text()), button.text()
    seat.press("F")
    seat.until(lambda: page.width() > 780 and not console.ppi.isVisible())
    seat.press("F")
    seat.until(lambda: page.width() < 500 and console.ppi.isVisible())
