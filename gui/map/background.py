"""The tiles under the map. They are read on a thread, so that a slow card or server never holds up the pointer."""

import math
import threading
import time
from collections import OrderedDict, deque

from PySide6.QtCore import QRectF
from PySide6.QtGui import QImage, QPainter

from cdf.base.errors import InputError
from cdf.display.mercator import Viewport
from cdf.display.tiles import Key, Tiles

_MOST_KEPT_BYTES = 48 << 20
_LEVELS_UP = 6  # that a missing tile is looked for in, to be enlarged
_RETRY_S = 15.0


class Background:
    def __init__(self, tiles: Tiles) -> None:
        self.credit = tiles.credit
        self.troubles: deque[str] = deque(maxlen=1)
        self._tiles = tiles
        self._images: OrderedDict[Key, QImage] = OrderedDict()
        self._missing: dict[tuple[Key, bool], float] = {}  # until when
        self._wanted: list[tuple[Key, bool]] = []  # and whether each is shown, or only stands in
        self._arrived: deque[tuple[tuple[Key, bool], QImage]] = deque()
        self._asked, self._closed = threading.Event(), False
        threading.Thread(target=self._read, name="cdf tiles", daemon=True).start()

    def close(self) -> None:
        self._closed = True
        self._asked.set()

    def paint(self, painter: QPainter, view: Viewport) -> None:
        """Whatever is at hand. The rest is asked for, the middle first."""
        self._collect()
        zoom = max(0, min(round(view.zoom), self._tiles.most_zoom))
        count, wanted = 1 << zoom, dict[tuple[Key, bool], None]()
        side_px = view.world_px / count
        left, top = view.x * count - view.width_px / 2 / side_px, view.y * count - view.height_px / 2 / side_px
        columns = range(math.floor(left), math.ceil(left + view.width_px / side_px))
        rows = range(max(0, math.floor(top)), min(count, math.ceil(top + view.height_px / side_px)))
        middle = view.x * count - 0.5, view.y * count - 0.5
        for column, row in sorted(((c, r) for c in columns for r in rows), key=lambda at: math.dist(at, middle)):
            x_px, y_px = round((column - left) * side_px), round((row - top) * side_px)
            for up in range(min(_LEVELS_UP, zoom) + 1):
                key = zoom - up, column % count >> up, row >> up
                if (image := self._images.get(key)) is not None:
                    self._images.move_to_end(key)
                    part_px = image.width() / (1 << up)
                    part = QRectF(column % (1 << up) * part_px, row % (1 << up) * part_px, part_px, part_px)
                    painter.drawImage(QRectF(x_px, y_px, math.ceil(side_px), math.ceil(side_px)), image, part)
                    break
                if (key, not up) not in self._missing:
                    wanted[key, not up] = None
        self._wanted = list(wanted)[::-1]
        self._asked.set()

    def _collect(self) -> None:
        now_s = time.monotonic()
        self._missing = {asked: until_s for asked, until_s in self._missing.items() if until_s > now_s}
        while self._arrived:
            asked, image = self._arrived.popleft()
            if image.isNull():
                self._missing[asked] = now_s + _RETRY_S
            else:
                self._images[asked[0]] = image
        while sum(image.sizeInBytes() for image in self._images.values()) > _MOST_KEPT_BYTES:
            self._images.popitem(last=False)

    def _read(self) -> None:
        last = None
        while self._asked.wait() and not self._closed:
            self._asked.clear()
            while (wanted := self._wanted) and not self._closed:
                if (asked := wanted.pop()) == last:  # it was asked for again while it was being read
                    last = None
                    continue
                try:
                    image = QImage.fromData(self._tiles.read(*asked))
                except InputError as error:
                    image = QImage()
                    self.troubles.append(str(error))
                self._arrived.append((last := asked, image))
