"""What the station has said, kept on the server's thread and shown to the pages."""

import base64
import logging
import math
import time
from collections import deque

import numpy as np

from cdf.display.situation import Situation
from cdf.display.tiles import Tiles
from cdf.dsp.report.listen import AUDIO_RATE_HZ
from cdf.engine.backend.messages import Panorama, Said
from cdf.model.records import Report
from cdf.model.stream import End
from cdf.web.pages import Pages, event
from cdf.web.station import News, Reopened, Sound, Station
from cdf.web.views.band import BandView
from cdf.web.views.chart import ChartView
from cdf.web.views.condition import ConditionView
from cdf.web.views.controls import controls
from cdf.web.views.pointer import followed, pointer_state

TICK_S = 0.25  # the longest between two words to a page
LEAST_FRAME_S = 0.07  # between two moves of the pointer, however short the window
_SLOW_S = 0.5  # between looks at the map, the controls and the list of signals
_MOST_NEWS = 2000  # the engine drops the oldest sooner than wait
_SOUND_STEP = 2  # the sound has nothing above 4 kHz, so every other sample will do


class Board(logging.Handler):
    """As a handler, it shows the pages whatever the receiver, the GPS and the outputs warn of."""

    def __init__(self, station: Station, tiles: Tiles | None) -> None:
        super().__init__(logging.WARNING)
        self.inbox: deque[News] = deque(maxlen=_MOST_NEWS)  # any thread may add to it
        self.pages = Pages()
        self.chart, self.condition = ChartView(tiles), ConditionView()
        self._station, self._band = station, BandView()
        self._situation = Situation(most_rows=0)  # the page has no list of transmissions, which takes 9 MB an hour
        self._slow_s = -math.inf

    def emit(self, record: logging.LogRecord) -> None:
        self.inbox.append(Said(record.getMessage(), record.levelno >= logging.ERROR))

    def history(self) -> bytes:
        return event("track", self.chart.whole_track())

    def refresh(self, everything: bool = False) -> None:
        station, situation, pages, now_s = self._station, self._situation, self.pages, time.monotonic()
        while self.inbox:
            self._hear(self.inbox.popleft(), now_s)
        station.wants_band, station.wants_sound = pages.want("band"), pages.want("sound")
        if not pages.want("hunt"):
            return
        status, selected_hz = station.status, station.selected_hz
        is_known = status.kind != "remote" and not status.is_audio and bool(status.channels_hz or status.settings.band)
        situation.channels_hz, situation.speed = status.channels_hz if is_known else None, status.speed
        pointers = situation.pointers(now_s)
        pointer = followed(pointers, selected_hz)
        state = pointer_state(situation, pointer, pointers, now_s, self.chart.on_air(now_s))
        state |= self.condition.state(status, situation, station.gps, now_s)
        if everything or now_s > self._slow_s + _SLOW_S:
            self._slow_s = now_s
            state |= self.chart.state(pointer, now_s) | controls(status, selected_hz, station.gps)
            if track := self.chart.new_track():
                pages.send("hunt", "track", track)
            if station.wants_band:
                pages.show("band", self._band.state(situation, status, selected_hz, now_s))
        pages.show("hunt", state)

    def close(self) -> None:
        self.chart.hunt.close()
        super().close()

    def _hear(self, news: News, now_s: float) -> None:
        situation = self._situation
        if isinstance(news, Report):
            situation.add(news, now_s)
            self.chart.hunt.hear("", news, now_s)
            self.condition.hear(news, now_s)
        elif isinstance(news, End):
            situation.ended = True
        elif isinstance(news, Reopened):
            situation.restart("", replays=False)
        elif isinstance(news, Said):
            self.condition.say(news, now_s)
        elif isinstance(news, Panorama):
            line = self._band.line(news, situation.heading_deg, self._station.status.settings, now_s)
            self.pages.send("band", "line", line)
        elif isinstance(news, Sound) and news.samples.any():
            samples = base64.b64encode(np.asarray(32767 * news.samples[::_SOUND_STEP], "<i2").tobytes()).decode()
            self.pages.send("sound", "sound", {"rate_hz": AUDIO_RATE_HZ // _SOUND_STEP, "samples": samples})
