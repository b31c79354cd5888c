"""Where the map's pictures come from: an MBTiles file, or a tile server with a cache on disk. These may be slow."""

import hashlib
import html
import io
import os
import re
import sqlite3
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing, suppress
from email.message import Message
from email.utils import formatdate
from http import HTTPStatus
from http.client import HTTPException
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from PIL import Image

from cdf.base.errors import InputError

Key = tuple[int, int, int]  # zoom, column, and row from the north

_MOST_TILE_BYTES, _MOST_CACHE_BYTES = 1 << 22, 500 << 20
_LEAST_KEPT_S = 7 * 86400  # as OpenStreetMap's servers ask
_TIMEOUT_S = 5.0
_REST_S = 60.0  # after a failure, unless the server names a longer time
_TRIM_EVERY = 500  # tiles
_FORMATS = ("PNG", "JPEG", "WEBP", "GIF")
_MOST_SIDE_PX = 2048  # tiles are 256 or 512, and a small file may claim to be a vast picture
_NONE_THERE = b"404"  # kept in place of a tile that the server does not have, so that it is not asked again


def tile_cache() -> Path:
    """Where each system keeps a user's caches."""
    if sys.platform == "win32":
        folder = Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local", "cache")
    elif sys.platform == "darwin":
        folder = Path.home() / "Library/Caches"
    else:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return folder / "cdf/tiles"


def picture_type(tile: bytes) -> str | None:
    """Its media type, if the whole of it decodes."""
    try:
        with Image.open(io.BytesIO(tile), formats=_FORMATS) as image:
            if max(image.size) > _MOST_SIDE_PX:
                return None
            image.load()
            return image.get_format_mimetype()
    except (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError):
        return None


class TileFile:
    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        if not path.is_file():
            raise InputError(f"there is no map file {path}")
        about = dict(self._ask("SELECT name, value FROM metadata LIMIT 1000"))
        if re.search("pbf|vector", str(about.get("format"))):
            raise InputError(f"{path.name} holds vector tiles; cdf needs pictures, so export it as PNG or JPEG tiles")
        ((most,),) = self._ask("SELECT MAX(zoom_level) FROM tiles")
        if not isinstance(most, int):
            raise InputError(f"{path.name} holds no tiles")
        self.most_zoom = most
        self.credit = html.unescape(re.sub("<[^>]*>", "", str(about.get("attribution") or "")))[:300]

    def read(self, key: Key, is_shown: bool) -> bytes:
        """The file counts its rows from the south."""
        zoom, column, row = key
        query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
        rows = self._ask(query, zoom, column, (1 << zoom) - 1 - row)
        return rows[0][0] if rows and isinstance(rows[0][0], bytes) else b""

    def _ask(self, query: str, *values: int) -> list[Any]:
        try:
            with closing(sqlite3.connect(f"{self._path.as_uri()}?mode=ro", uri=True)) as database:
                return database.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise InputError(f"cannot read {self._path.name} as an MBTiles map: {error}") from error


class TileServer:
    """By the usual rules it names itself, asks for one tile at a time and only for those in view, and keeps them.

    A cached file's time is when it expires.
    """

    most_zoom = 19

    def __init__(self, address: str, credit: str, cache: Path) -> None:
        try:
            self._host = urlsplit(address).hostname
        except ValueError:
            self._host = None
        if not self._host or set(re.findall("{(.*?)}", address)) != set("xyz"):
            raise InputError("a tile address has {z}, {x} and {y} in it, like https://HOST/{z}/{x}/{y}.png")
        if not credit:
            raise InputError("type the credit that this map's provider asks for; it is shown on the map")
        self._address, self.credit = address, credit
        self._cache, self._folder = cache, cache / hashlib.sha256(address.encode()).hexdigest()[:16]
        self._rest_until_s, self._written = 0.0, 0

    def read(self, key: Key, is_shown: bool) -> bytes:
        """A tile that would only stand in for another is taken from the cache alone, and so is any while offline."""
        path, kept, expires_s = self._folder / "{}-{}-{}".format(*key), b"", 0.0
        with suppress(OSError):
            kept, expires_s = path.read_bytes(), path.stat().st_mtime
        if not picture_type(kept):  # a power cut may have torn it
            kept, expires_s = b"", expires_s if kept == _NONE_THERE else 0.0
        if expires_s > time.time() or not is_shown or time.monotonic() < self._rest_until_s:
            return kept
        headers = {"User-Agent": f"cdf/{version('commutated-df')} (radio direction finder)"}
        if kept:
            headers["If-Modified-Since"] = formatdate(expires_s - _LEAST_KEPT_S, usegmt=True)
        address = re.sub("{([zxy])}", lambda found: str(key["zxy".index(found[1])]), self._address)
        try:
            with urllib.request.urlopen(urllib.request.Request(address, headers=headers), timeout=_TIMEOUT_S) as reply:
                if (kind := reply.headers.get_content_type()).startswith("text/"):  # as from a hotel's log-in page
                    raise ValueError(f"it sent {kind}, and not a picture")
                if reply.status == HTTPStatus.NO_CONTENT:  # as some servers say for the open sea
                    return self._keep(path, kept)
                if not picture_type(tile := reply.read(_MOST_TILE_BYTES)):
                    raise ValueError("what it sent is not a picture")
                return self._keep(path, tile)
        except urllib.error.HTTPError as error:
            with error:
                if error.code == HTTPStatus.NOT_FOUND or (error.code == HTTPStatus.NOT_MODIFIED and kept):
                    return self._keep(path, kept)
                cause, rest_s = f"{error.code} {error.reason}", _retry_after_s(error.headers)
        except (OSError, HTTPException, ValueError) as error:
            cause, rest_s = str(getattr(error, "reason", error)), _REST_S
        self._rest_until_s = time.monotonic() + rest_s
        raise InputError(f"cannot get the map from {self._host} ({cause}); the tiles that were kept are shown")

    def _keep(self, path: Path, tile: bytes) -> bytes:
        with suppress(OSError):  # a full disk costs only the cache
            self._folder.mkdir(parents=True, exist_ok=True)
            (part := path.with_suffix(".part")).write_bytes(tile or _NONE_THERE)
            os.utime(part, (time.time(), time.time() + _LEAST_KEPT_S))
            part.replace(path)
            if self._written % _TRIM_EVERY == 0:
                self._trim()
            self._written += 1
        return tile

    def _trim(self) -> None:
        total = 0
        for status, path in sorted(((p.stat(), p) for p in self._cache.glob("*/*")), key=lambda e: -e[0].st_mtime):
            if (total := total + status.st_size) > _MOST_CACHE_BYTES:
                path.unlink()


def _retry_after_s(headers: Message) -> float:
    text = headers.get("Retry-After", "")
    return max(_REST_S, float(text) if text.isdecimal() else 0)


Tiles = TileFile | TileServer


def open_tiles(name: str, credit: str, cache: Path) -> Tiles:
    is_address = name.lower().startswith(("http://", "https://"))
    return TileServer(name, credit, cache) if is_address else TileFile(Path(name).expanduser())
