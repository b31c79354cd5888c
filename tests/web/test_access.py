"""Secrets, certificates, Host and Origin, and the limits."""

import io
import json
import socket
import sqlite3
import sys
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
import segno
from PIL import Image

from cdf.cli import main
from cdf.web.access import open_access
from cdf.web.certificate import make_certificate
from cdf.web.invitation import invitation
from cdf.web.pages import MOST_PAGES
from cdf.web.routes import MOST_ORDER_BYTES
from phones import Served
from support import free_port, write_scene

CLEAR, JSON = json.dumps({"do": "clear"}), {"Content_Type": "application/json"}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """Its source ends at once, and its map is one tile: red in the north-east, and else blue."""
    folder, world = tmp_path_factory.mktemp("secure"), Image.new("RGB", (256, 256), "blue")
    world.paste("red", (128, 0, 256, 128))
    world.save(tile := io.BytesIO(), "PNG")
    with closing(sqlite3.connect(folder / "map.mbtiles")) as file, file:
        file.execute("CREATE TABLE metadata (name, value)")
        file.execute("CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)")
        file.execute("INSERT INTO tiles VALUES (0, 0, 0, ?)", [tile.getvalue()])
    with Served(folder, write_scene(folder, 0.2), "--secure", "--tiles", "map.mbtiles") as it:
        yield it


def test_nothing_is_served_without_a_secret(served):
    root = f"https://127.0.0.1:{served.port}/"
    for url in (root, f"{root}{'x' * 22}/", served.url[:-2] + "/", f"{root}%C3%A9/"):
        assert {served.ask(path, url=url)[0] for path in ("", "page/main.js", "events", "tiles/0/0/0")} == {403}
        assert served.order("clear", url)[0] == 403
    assert served.ask("", url=served.url[:-1])[0] == 302
    assert served.order("clear") == (204, "")


def test_the_second_secret_only_watches(served):
    with served.stream(url=served.watch_url) as stream:
        state = stream.until(lambda state: state["nose_deg"] is not None and state["source"] == "○ Ended")
    assert (state["role"], state["trust"], state["nose_deg"]) == ("watch", "held", pytest.approx(100, abs=2))
    assert served.order("clear", served.watch_url) == (403, "This page may only watch.")


@pytest.mark.parametrize(
    "headers",
    [{"Host": "other.example"}, {"Origin": "https://other.example"}, {"Origin": "null"}, {"Origin": "https://127.0.0.1"},
     {"Sec_Fetch_Site": "cross-site"}],
)  # fmt: skip
def test_another_sites_page_is_refused(served, headers):
    assert (served.ask("orders", CLEAR, **JSON | headers)[0], served.ask("events", **headers)[0]) == (403, 403)


def test_a_link_from_another_site_opens_the_page_but_its_form_gives_no_order(served):
    assert served.ask("", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document")[0] == 200
    assert served.ask("orders", CLEAR, Content_Type="text/plain")[0] == 415


@pytest.mark.parametrize(
    "body",
    ["", "[" * 3000, b"\xff", '{"do": "open"}', '{"do": "record", "on": true, "path": "x"}',
     *(json.dumps({"do": "set", "name": name, "text": "x"}) for name in ("learn", "array", "position", "cot"))],
    ids=lambda body: repr(body[:40]),
)  # fmt: skip
def test_an_order_can_name_no_file_or_host(served, body):
    while (answer := served.ask("orders", body, **JSON))[0] == 429:
        pass
    assert answer[0] == 400 and answer[1].startswith(b"Cannot read that order")


def test_the_limits_on_size_and_pages(served):
    assert served.ask("orders", CLEAR + " " * MOST_ORDER_BYTES, **JSON)[0] == 413
    assert served.ask("orders", iter([b" " * 2 * MOST_ORDER_BYTES]), **JSON)[0] == 413
    with ExitStack() as stack:
        streams = [stack.enter_context(served.stream()) for _ in range(MOST_PAGES + 1)]
        assert (streams[0].response.status, streams[-1].response.status) == (200, 503)
        assert b"8 pages are open" in streams[-1].response.read()


def test_only_the_pages_own_files_are_served(served):
    names = ("leaflet.js", "main.js", "state.d.ts", "..%2Faccess.py")
    assert [served.ask(f"page/{name}")[0] for name in names] == [200, 200, 404, 404]


def test_a_tile_that_is_missing_is_cut_from_a_wider_one(served):
    def colour(key):
        return Image.open(io.BytesIO(served.ask(f"tiles/{key}")[1])).convert("RGB").getpixel((99, 99))

    assert [colour(key) for key in ("0/0/0", "2/3/0", "2/3/3")] == [(0, 0, 255), (255, 0, 0), (0, 0, 255)]
    assert {served.ask(f"tiles/{key}")[0] for key in ("1/2/0", "99/0/0", "12/0/0", "1/-1/0")} == {404}


def test_plain_loopback_answers_to_no_other_name(tmp_path):
    access = open_access("127.0.0.1", 80, False, tmp_path, None)
    hosts = ("localhost:80", "127.0.0.1", "[::1]:80", "192.0.2.1", "localhost.example", "[", "")
    assert list(map(access.knows_host, hosts)) == [True] * 3 + [False] * 4
    assert (access.tls, list(tmp_path.iterdir())) == (None, [])


def test_any_other_address_has_secrets_that_last_and_a_code_of_its_url(tmp_path, monkeypatch):
    addresses = {"lo": "127.0.0.1", "eth0": "192.0.2.1", "wlan0": "192.0.2.2"}
    adapters = [SimpleNamespace(nice_name=name, ips=[SimpleNamespace(ip=ip)]) for name, ip in addresses.items()]
    monkeypatch.setattr("ifaddr.get_adapters", lambda: adapters)
    access = open_access("0.0.0.0", 8480, False, tmp_path, None)
    kept = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert access.tls and open_access("0.0.0.0", 8480, False, tmp_path, None).secrets == access.secrets
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == kept
    assert sys.platform == "win32" or {path.stat().st_mode & 0o777 for path in kept} == {0o600}
    url, lines = f"https://192.0.2.2:8480/{access.secrets['control']}/", invitation(access, "ascii", False).splitlines()
    assert lines[0].endswith(url) and lines[2].endswith(f"{access.secrets['watch']}/")
    dark = [[letter == " " for letter in line[::2]] for line in lines[3:]]
    assert dark == [list(map(bool, row)) for row in segno.make(url, error="l").matrix_iter()]
    assert "█" in invitation(access, "utf-8", False)


def test_ones_own_certificate_brings_its_names(tmp_path):
    (own := tmp_path / "own.pem").write_bytes(make_certificate(["finder.example", "*.club.example"]))
    access = open_access("127.0.0.1", 443, False, tmp_path / "kept", own)
    assert [access.knows_host(f"{name}.example") for name in ("finder", "car.club", "other")] == [True, True, False]
    assert not list(tmp_path.glob("kept/*.pem"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--address", "a b"], "is not a host and port"),
        (["--recordings", "absent"], "no folder absent"),
        (["--tiles", "absent.mbtiles"], "no map file"),
        (["--certificate", "absent.pem"], "cannot read absent.pem"),
        (["--certificate", "watch.secret"], "not a PEM certificate"),
        (["--certificate", "keyless.pem"], "lacks its private key"),
        (["--secure"], "watch.secret is not a secret"),
        ([], "choose another with --address"),
    ],
)
def test_bad_options_are_refused_by_their_cause_before_a_log_is_made(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "watch.secret").write_text("1234")
    (tmp_path / "keyless.pem").write_bytes(make_certificate([]).partition(b"-----BEGIN PRIV")[0])
    with socket.create_server(("127.0.0.1", port := free_port())):
        assert main(["web", "demo", "--address", str(port), "--secrets", ".", "--output", "log.csv", *words]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "log.csv").exists()
