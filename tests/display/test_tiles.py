"""The cache of a tile server's pictures keeps only what decodes."""

import io
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from PIL import Image

from cdf.base.errors import InputError
from cdf.display.tiles import TileServer

KEY = 3, 2, 1


def png():
    Image.effect_noise((256, 256), 50).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


TILE = png()
BAD = {"empty": b"", "words": b'{"error": "over quota"}', "cut short": TILE[: len(TILE) // 2]}


@pytest.fixture
def server(tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(is_conditional := "If-Modified-Since" in self.headers)
            self.send_response(304 if is_conditional else served.status)
            self.send_header("Content-Type", "image/png")
            self.end_headers()
            self.wfile.write(b"" if is_conditional else served.tile)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.asked, served.status, served.tile = [], 200, TILE
        address = f"http://127.0.0.1:{served.server_port}/{{z}}/{{x}}/{{y}}.png"
        served.read = lambda: TileServer(address, "Surveyors", tmp_path).read(KEY, True)
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


@pytest.mark.parametrize("bad", BAD)
def test_what_is_no_picture_is_not_kept(server, tmp_path, bad):
    server.tile = BAD[bad]
    with pytest.raises(InputError, match="not a picture"):
        server.read()
    assert not list(tmp_path.glob("*/*"))
    server.tile = TILE
    assert server.read() == TILE


@pytest.mark.parametrize("bad", BAD)
def test_a_bad_tile_in_the_cache_is_fetched_afresh_and_not_renewed(server, tmp_path, bad):
    server.read()
    (path,) = tmp_path.glob("*/*")
    expires_s = path.stat().st_mtime
    path.write_bytes(BAD[bad])
    os.utime(path, (expires_s, expires_s))
    assert (server.read(), server.asked) == (TILE, [False, False])


def test_a_good_tile_that_has_expired_is_renewed(server, tmp_path):
    server.read()
    os.utime(next(tmp_path.glob("*/*")), (1e9, 1e9))
    assert (server.read(), server.read(), server.asked) == (TILE, TILE, [False, True])


@pytest.mark.parametrize("status", [204, 404])
def test_a_tile_that_the_server_lacks_is_asked_for_once(server, status):
    server.status, server.tile = status, b""
    assert (server.read(), server.read(), len(server.asked)) == (b"", b"", 1)
