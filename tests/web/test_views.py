"""What the pages are sent, with no server."""

import json

import pytest

from cdf.display.situation import Situation
from cdf.model.records import Bearing, Report
from cdf.web.orders import Clear
from cdf.web.pages import MOST_PAGES, MOST_QUEUED, Page, Pages
from cdf.web.routes import MOST_AT_ONCE, ORDERS_A_SECOND, Allowance
from cdf.web.views.chart import ChartView
from cdf.web.views.pointer import followed, pointer_state, spoken

HZ = 145.5e6


def report(at_s, nose_deg=None, heading_deg=None, flags=(), hz=HZ, **more):
    about = {"time": None, "offset_s": at_s, "duration_s": 0.1, "elevation_deg": None, "snr_db": 20, "method": "ml"}
    heard = [] if nose_deg is None else [nose_deg]
    bearings = tuple(Bearing(frequency_hz=hz, bearing_deg=deg, sigma_deg=2, flags=flags, **about) for deg in heard)
    made = Report(offset_s=at_s, duration_s=0.1, lock="locked", bearings=bearings, **more)
    return made if heading_deg is None else made.turned(heading_deg)


def shown(*reports, after_s=0.0):
    situation = Situation()
    for each in reports:
        situation.add(each, each.offset_s)
    pointers = situation.pointers(now_s := reports[-1].offset_s + after_s)
    state = pointer_state(situation, followed(pointers, HZ), pointers, now_s)
    return state["trust"], state["nose_deg"], state["north_deg"], state["cue"] and state["cue"][0]


def test_only_a_bearing_that_can_be_trusted_is_spoken():
    assert shown(report(0, 60)) == ("good", 60, None, "two o'clock")
    assert shown(report(0, 60, 330)) == ("good", 60, 30, "two o'clock")
    assert shown(report(0, 60, 330, ("ambiguous",))) == ("doubt", 60, 30, None)
    assert shown(report(0, 60, 330, ("stale", "resync"))) == ("doubt", 60, None, None)
    assert shown(report(0, 60, 330), after_s=5) == ("held", 60, 30, None)


def test_in_a_turn_the_bearing_from_the_nose_holds_and_that_from_north_goes():
    turning = [report(n / 10, 60 - 3 * n, 330, ("stale",)) for n in range(5)]
    assert shown(*turning) == ("nose", 48, None, "two o'clock")


def test_a_bearing_that_is_no_longer_heard_turns_with_the_car():
    assert shown(report(0, 60, 0), report(0.1, None, 90)) == ("held", 330, 60, None)


def test_another_channel_never_takes_the_pointer():
    assert shown(report(0, 60, hz=HZ + 25e3)) == ("none", None, None, None)


@pytest.mark.parametrize(
    ("deg", "trend", "words"), [(350, 1, "twelve o'clock, stronger"), (268, -1, "nine o'clock, weaker")]
)
def test_the_clock_face(deg, trend, words):
    assert spoken(deg, trend) == words


def test_a_page_that_comes_late_has_the_same_track_as_one_that_saw_it_grow():
    chart, early, late = ChartView(None), [], []
    for n in range(9):
        chart.hunt.hear("", report(n, latitude_deg=52 + n / 1000, longitude_deg=5.0), n)
        if n == 4:
            late = chart.whole_track()["places"]
        if n % 3 == 2:
            more = chart.new_track()["places"]
            early, late = early + more, late + more * (n > 4)
    assert early == late == [[round(52 + n / 1000, 5), 5.0] for n in range(9)]
    chart.obey(Clear())
    assert (chart.new_track(), chart.new_track()) == ({"is_whole": True, "places": []}, None)


def test_a_page_that_takes_nothing_holds_little_and_then_gets_the_newest():
    pages, slow = Pages(), Page("slow", "watch", frozenset({"hunt", "band"}))
    pages.admit(slow)
    slow.take(lambda: b"")
    for n in range(1000):
        pages.show("hunt", {"nose_deg": n})
        pages.send("band", "line", n)
        pages.send("sound", "sound", n)
    sent = slow.take(lambda: b"the whole track").split(b"\n\n")
    assert json.loads(sent[0].partition(b"data: ")[2])["nose_deg"] == 999
    assert sent[-2:] == [b"event: line\ndata: 999", b"the whole track"]
    assert len(sent) <= MOST_QUEUED + 2


def test_watchers_cannot_keep_the_driver_out_and_a_page_that_comes_back_takes_its_own_place():
    pages, made = Pages(), [Page(str(n), "watch", frozenset()) for n in range(MOST_PAGES + 1)]
    assert [pages.admit(page) for page in made] == [True] * MOST_PAGES + [False]
    assert pages.admit(Page("1", "control", frozenset())) and pages.admit(Page("0", "watch", frozenset()))
    assert [page.is_closed for page in made[:2]] == [True, False]


def test_the_rate_of_orders():
    allowance = Allowance()
    assert [sum(allowance.take(at_s) for _ in range(99)) for at_s in (100, 101)] == [MOST_AT_ONCE, ORDERS_A_SECOND]
