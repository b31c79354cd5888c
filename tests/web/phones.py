"""`cdf web` in a process of its own on loopback, and two ways to use it: plain HTTP, and Chromium as a phone."""

import http.client
import json
import os
import re
import shutil
import ssl
import subprocess
import time
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from support import CDF, free_port, unavailable

UPRIGHT, ON_ITS_SIDE = {"width": 360, "height": 640}, {"width": 640, "height": 360}
PATIENCE_S = 90


def write_scene(folder, *emitters, name="air.toml"):
    """A live scene that is cheap to simulate. Each emitter is a frequency and a bearing."""
    lines = ['array = "pico-star"', "[receiver]", "sample_rate_hz = 200e3", "centre_hz = 145.47e6"]
    for frequency_hz, bearing_deg in emitters or [(145.5e6, 60)]:
        lines += ["[[emitter]]", f"frequency_hz = {frequency_hz}", f"bearing_deg = {bearing_deg}", 'modulation = "fm"']
        lines += ["cn0_dbhz = 70"]
    (path := folder / name).write_text("\n".join(lines))
    return path


class Served:
    def __init__(self, folder, *words):
        self.folder, self.port = folder, free_port()
        self._command = [*CDF, "web", *map(str, words), "--address", f"127.0.0.1:{self.port}"]
        self.start()

    def start(self):
        homes = {name: str(self.folder / name) for name in ("XDG_CONFIG_HOME", "APPDATA")}
        with (self.folder / "said").open("a") as said:
            self.process = subprocess.Popen(
                self._command, cwd=self.folder, env=os.environ | homes, stdout=subprocess.PIPE, stderr=said, text=True
            )
        found = re.search(r"http\S+", self.process.stdout.readline())
        assert found, self.said
        self.url = found[0]
        if self.url.startswith("https"):
            self.watch_url = self.process.stdout.readline().split()[-1]

    @property
    def said(self):
        return (self.folder / "said").read_text()

    def stop(self):
        self.process.terminate()
        try:
            self.process.communicate(timeout=PATIENCE_S)
        finally:
            self.process.kill()
        return self.process.returncode

    def __enter__(self):
        return self

    def __exit__(self, error, *_):
        if self.process.poll() is None:
            self.stop()
        assert error or "Traceback" not in self.said, self.said

    def connect(self):
        if self.url.startswith("https"):
            own = ssl.create_default_context(cafile=next(self.folder.rglob("*.pem")))
            return http.client.HTTPSConnection("127.0.0.1", self.port, timeout=PATIENCE_S, context=own)
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)

    def ask(self, path, body=None, url=None, **headers):
        """The status and the body."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        with closing(self.connect()) as connection:
            connection.request("GET" if body is None else "POST", urlsplit(url or self.url).path + path, body, headers)
            response = connection.getresponse()
            return response.status, response.read()

    def order(self, do, url=None, **fields):
        """The status and any refusal. It keeps within the station's limit on their rate."""
        while True:
            status, text = self.ask("orders", json.dumps({"do": do, **fields}), url, Content_Type="application/json")
            if status != 429:
                return status, text.decode()
            time.sleep(0.1)

    @contextmanager
    def stream(self, query="", url=None):
        with closing(self.connect()) as connection:
            connection.request("GET", f"{urlsplit(url or self.url).path}events?{query}")
            with connection.getresponse() as response:
                yield Stream(response)


class Stream:
    def __init__(self, response):
        self.response, self.state, self.events, self.bytes = response, {}, {}, 0

    def read(self):
        lines = [self.response.readline() for _ in range(3)]
        assert lines[0], "the stream has ended"
        kind, content = lines[0].split()[1].decode(), json.loads(lines[1].removeprefix(b"data: "))
        self.bytes += sum(map(len, lines))
        if kind == "state":
            self.state |= content
        else:
            self.events.setdefault(kind, []).append(content)

    def until(self, holds):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (self.state and holds(self.state)):
            assert time.monotonic() < deadline_s, self.state
            self.read()
        return self.state


@contextmanager
def chromium():
    path = os.environ.get("CDF_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        unavailable("needs Chromium on the PATH, or named in CDF_CHROMIUM")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE_S)
    # No name but loopback's can be looked up, so neither the page nor the browser can reach outside.
    flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright, closing(playwright.chromium.launch(executable_path=path, args=flags)) as it:
        yield it


@contextmanager
def phone(browser, url, script="", **more):
    """A page that may throw no error, break no rule of its own policy, and ask nothing of any other site."""
    how = {"viewport": UPRIGHT, "is_mobile": True, "has_touch": True, "ignore_https_errors": True} | more
    with closing(browser.new_context(permissions=["geolocation"], **how)) as context:
        page, faults = context.new_page(), []
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith((url, "data:")) or faults.append(request.url))
        page.add_init_script(script)
        page.goto(url)
        yield page
        assert not faults


def tap(page, name):
    page.get_by_role("button", name=name, exact=True).tap()
