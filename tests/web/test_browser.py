"""The page in Chromium, at a phone's size and by touch alone."""

import io
import math
import re
import signal
import time
from contextlib import closing

import numpy as np
import pytest
from foxes import degrees, drive, taken
from PIL import Image
from playwright.sync_api import expect

from cdf.model.records import Report
from cdf.net.sockets import Publisher
from phones import ON_ITS_SIDE, PATIENCE_S, UPRIGHT, Served, chromium, phone, tap, write_scene
from support import free_port, posix_only

FOX = 52.2, 5.1
NAME = "<img src=x onerror=a()>"
# What a phone would say, sound and keep awake is noted down instead.
EARS = """
window.noted = {words: [], notes: [], pieces: 0, locks: 0};
speechSynthesis.speak = (utterance) => noted.words.push(utterance.text);
OscillatorNode.prototype.start = function () { noted.notes.push(this.frequency.value) };
OscillatorNode.prototype.stop = () => {};
AudioBufferSourceNode.prototype.start = () => noted.pieces++;
navigator.wakeLock.request = async () => ({released: !++noted.locks});
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as it:
        yield it


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    """Over HTTPS, as a phone has it. One transmitter is always square to the right, and another behind on the left."""
    folder = tmp_path_factory.mktemp("browser")
    scene = write_scene(folder, (145.5e6, 90), (145.43e6, 240))
    with Served(folder, scene, "--secure", "--frequency", "145.5M", "--name", NAME, "--learn", "learnt.json") as it:
        yield it


def until(page, holds):
    deadline_s = time.monotonic() + PATIENCE_S
    while not holds():
        assert time.monotonic() < deadline_s, page.inner_text("body")
        page.wait_for_timeout(100)


def reads(page, figure, deg):
    text = page.text_content(f"#{figure}")
    is_trusted = page.get_attribute("body", "data-trust") == "good"
    return is_trusted and text[0].isdigit() and abs(math.remainder(int(text[:3]) - deg, 360)) < 3


def mover(page):
    """Gives a function that puts the phone 400 m from the fox, driving with the fox on its right."""
    session = page.context.new_cdp_session(page)

    def move(heading_deg):
        away_rad = math.radians(heading_deg - 90)
        place = {
            "latitude": FOX[0] + 400 * math.cos(away_rad) / 111_270,
            "longitude": FOX[1] + 400 * math.sin(away_rad) / 68_370,
        }
        session.send("Emulation.setGeolocationOverride", place | {"accuracy": 5, "speed": 14, "heading": heading_deg})
        page.wait_for_timeout(150)

    return move


def destination(page):
    found = re.fullmatch(r"geo:([\d.]+),([\d.]+)\?q=\1,\2", page.get_attribute("#navigate", "href") or "")
    return found and (float(found[1]), float(found[2]))


def test_a_hunt_with_the_phone_as_the_gps(browser, served):
    with phone(browser, served.url) as driver, phone(browser, served.url) as passenger:
        until(driver, lambda: reads(driver, "nose", 90))
        expect(driver.locator("#north")).to_have_text("–––")
        expect(driver.locator("#roll")).to_be_hidden()  # since there is one transmitter
        move, move_passenger = mover(driver), mover(passenger)
        move(0)
        tap(driver, "Use GPS")
        tap(driver, "Map")
        for heading_deg in (0, 50, 100, 150):
            until(driver, lambda deg=heading_deg: move(deg) or reads(driver, "north", deg + 90))
        move_passenger(300)
        tap(passenger, "Use GPS")
        until(driver, lambda: move(150) or move_passenger(300) or "Another phone" in passenger.text_content("#refusal"))
        until(driver, lambda: move(150) or reads(passenger, "north", 240))
        until(driver, lambda: move(150) or destination(driver) == pytest.approx(FOX, abs=3e-4))
        expect(driver.get_by_role("link", name="Navigate")).to_be_visible()
        expect(driver.locator("#way")).to_have_text(re.compile(r"[34]\d0 m at 2[34]\d°, (8|9)\d° right"))
        expect(driver.locator("#warnings")).to_contain_text(re.compile("gone quiet|too late"))
        expect(driver.locator("#north")).to_have_text("–––")
        tap(driver, "GPS on")
        until(driver, lambda: reads(driver, "nose", 90))
    with phone(browser, served.url) as late:
        tap(late, "Map")
        until(late, lambda: destination(late) == pytest.approx(FOX, abs=3e-4))
        until(late, lambda: all("L" in late.get_attribute(f".{each}", "d") for each in ("track", "lines", "region")))
        for name in ("Controls", "Clear the fix"):
            tap(late, name)
        until(late, lambda: late.tap("#clear") or late.text_content("#way") == "No fix yet")
        expect(late.locator("#navigate")).to_have_attribute("hidden", "")


def test_several_transmitters_and_a_bearing_that_is_called_in(browser, tmp_path):
    def send(*bearings):
        for each in bearings:
            where = {name: getattr(each, name) for name in ("latitude_deg", "longitude_deg")}
            air.send(Report(offset_s=each.offset_s, duration_s=0.1, lock="locked", bearings=(each,), **where))

    def followed():
        """Which of the true places the fix is at."""
        fix = destination(page)
        return next((n for n, at_m in enumerate(places_m) if fix == pytest.approx(degrees(at_m), abs=2e-3)), None)

    places_m, found = drive(np.random.default_rng(2), foxes=3)
    with (
        closing(Publisher(str(free_port()), lossless=True)) as air,
        Served(tmp_path, air.address) as served,
        phone(browser, served.url) as page,
    ):
        assert air.has_subscriber(PATIENCE_S)
        send(*found)
        tap(page, "Map")
        expect(page.locator(".transmitter")).to_have_count(3)
        assert len(set(page.eval_on_selector_all(".transmitter div", "all => all.map(it => it.style.background)"))) == 3
        until(page, lambda: followed() is not None)
        first = followed()
        tap(page, "Transmitter 2")
        until(page, lambda: followed() not in (None, first))
        heard = taken(np.mean(places_m, axis=0), places_m[followed()], at_s=500)
        until(page, lambda: send(heard) or "2 is on the air" in page.text_content("#caption"))
        expect(page.locator("#transmitters button", has_text="2")).to_have_attribute("aria-pressed", "true")
        tap(page, "Found")
        expect(page.get_by_role("button", name="Transmitter 2")).to_have_text("2 ✓")
        expect(page.locator("#found")).to_have_attribute("aria-pressed", "false")  # since another is followed
        tap(page, "Controls")
        page.get_by_label("Taken from").fill("N50 0.1 E8 0.1")
        for text, answer in (("450", "360"), ("045 ±5", "on the map")):
            page.get_by_label("Its bearing").fill(text)
            tap(page, "Add")
            expect(page.locator("#called-in p")).to_contain_text(answer)
        tap(page, "Map")
        expect(page.locator(".typed")).to_have_attribute("d", re.compile("L"))
        assert [served.order("retract")[0] for _ in range(2)] + [served.order("choose", number=9)[0]] == [204, 409, 409]


def test_a_tap_follows_a_signal_and_a_refusal_is_shown_by_its_field(browser, served):
    with phone(browser, served.url) as page:
        tap(page, "Band")
        tap(page, "Watch all of it")
        page.locator("#signals button", has_text=re.compile(r"145\.4[23].*2[34]\d°")).tap()
        until(page, lambda: reads(page, "nose", 240))
        expect(page.locator("#signals button", has_text=re.compile(r"145\.(5|49)"))).to_be_visible()
        until(page, lambda: page.text_content("#scale span"))
        low, _, high = (float(text.split()[0]) for text in page.locator("#scale span").all_text_contents())
        until(page, lambda: np.ptp(np.array(picture(page.locator("#fall")), int), axis=2).max() > 60)  # it has hues
        page.tap("#fall", position={"x": 360 * (145.5 - low) / (high - low), "y": 5})
        until(page, lambda: reads(page, "nose", 90))
        tap(page, "Controls")
        for name, text in (("squelch_db", "loud"), ("band", ""), ("frequencies_hz", "145,5 MHz")):
            page.fill(f"[name={name}] input", text)
            page.tap(f"[name={name}] button")
        expect(page.locator("[name=squelch_db] p")).to_contain_text("'loud'")
        expect(page.locator("[name=squelch_db] input")).to_have_value("auto")
        expect(page.locator("[name=frequencies_hz] input")).to_have_value("145.5 MHz")
        expect(page.locator("#learning")).to_be_visible()


def test_it_speaks_sounds_and_stays_awake(browser, served):
    with phone(browser, served.url, EARS) as page:
        for name in ("Controls", "Speak", "Tones", "Listen"):
            tap(page, name)
        until(page, lambda: page.evaluate("noted.pieces && noted.notes.length && /o'clock/.test(noted.words)"))
        noted = page.evaluate("noted")
    assert any(words.startswith("three o'clock") for words in noted["words"]) and noted["locks"]
    assert noted["notes"][:2] == pytest.approx([700, 1400], rel=0.05)


def picture(target):
    return Image.open(io.BytesIO(target.screenshot())).convert("RGB")


def test_every_view_fits_both_ways_up_and_names_stay_text(browser, served):
    spilling = """() => [...document.querySelectorAll("header *, nav *, output, #dial, #map, #map-tools, #signals")]
        .filter((each) => {
            const box = each.getBoundingClientRect();
            const isCut = each.tagName === "OUTPUT" && each.scrollWidth > each.clientWidth + 1;
            return isCut || box.right > innerWidth + 1 || box.bottom > innerHeight + 1;
        }).map((each) => each.id || each.textContent)"""
    with phone(browser, served.watch_url) as page:
        expect(page.locator("#caption")).to_contain_text(NAME)
        assert page.locator("#readout img").count() == 0
        for size, theme in ((UPRIGHT, "Night"), (ON_ITS_SIDE, "Day")):
            page.set_viewport_size(size)
            tap(page, theme)
            for view in ("Map", "Band", "Controls", "Pointer"):
                tap(page, view)
                assert page.evaluate(spilling) == []
            assert (np.median(picture(page)) < 50) == (theme == "Night")

        def needle_deg():
            dial = np.array(picture(page.locator("#dial")), int)
            down, right = np.nonzero((dial[..., 1] > dial[..., 0] + 80) & (dial[..., 1] > dial[..., 2] + 40))
            return len(down) and math.degrees(math.atan2(right.mean() - dial.shape[1] / 2, len(dial) / 2 - down.mean()))

        until(page, lambda: needle_deg() == pytest.approx(90, abs=5))
        expect(page.locator("#record")).to_be_disabled()


@posix_only
def test_a_lost_link_takes_the_bearing_away_and_mends_itself(browser, served):
    with phone(browser, served.url) as page:
        hang = (lambda: served.process.send_signal(signal.SIGSTOP), lambda: served.process.send_signal(signal.SIGCONT))
        for cut, mend in (hang, (served.stop, served.start)):
            until(page, lambda: reads(page, "nose", 90))
            cut()
            try:
                expect(page.locator("#lost")).to_be_visible()
                expect(page.locator("#nose")).to_have_text("–––")
                expect(page.locator("#needle")).to_be_hidden()
            finally:
                mend()
        until(page, lambda: reads(page, "nose", 90))
        expect(page.locator("#lost")).to_be_hidden()
