"""The map's tiles for the pages. They are read on a thread, so that a slow card or server holds nothing up."""

import io
import logging
from concurrent.futures import Future, ThreadPoolExecutor

from PIL import Image

from cdf.base.errors import InputError
from cdf.display.tiles import Key, Tiles, picture_type

_LEVELS_UP = 6  # that a missing tile is looked for in, to be enlarged
_log = logging.getLogger("cdf")

Picture = tuple[bytes, str]  # with its media type


class Background:
    def __init__(self, tiles: Tiles) -> None:
        self._tiles = tiles
        self._worker = ThreadPoolExecutor(1, "cdf tiles")  # one at a time, as tile servers ask
        self._told = ""

    def read(self, key: Key) -> Future[Picture | None]:
        return self._worker.submit(self._nearest, *key)

    def close(self) -> None:
        self._worker.shutdown(wait=False, cancel_futures=True)

    def _nearest(self, zoom: int, column: int, row: int) -> Picture | None:
        for up in range(min(_LEVELS_UP, zoom) + 1):
            tile = self._tile((zoom - up, column >> up, row >> up), is_shown=not up)
            if kind := picture_type(tile):
                return (_part(tile, 1 << up, column, row), "image/png") if up else (tile, kind)
        return None

    def _tile(self, key: Key, is_shown: bool) -> bytes:
        try:
            return self._tiles.read(key, is_shown)
        except InputError as error:
            if str(error) != self._told:  # with no network it comes every minute
                self._told = str(error)
                _log.warning("%s", error)
        return self._tile(key, is_shown=False) if is_shown else b""


def _part(tile: bytes, parts: int, column: int, row: int) -> bytes:
    with Image.open(io.BytesIO(tile)) as image:
        side_px = image.width / parts
        left_px, top_px = column % parts * side_px, row % parts * image.height / parts
        box = left_px, top_px, left_px + side_px, top_px + image.height / parts
        image.convert("RGBA").resize(image.size, Image.Resampling.BILINEAR, box).save(file := io.BytesIO(), "PNG")
    return file.getvalue()
