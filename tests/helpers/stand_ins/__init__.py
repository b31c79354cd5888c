"""Stand-ins for radios, underneath the real programs and libraries that drive them."""

import atexit
import shutil
import subprocess
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path

import pytest

import support
from cdf.array.geometry import load_array
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings, SourceOptions
from cdf.sources.opening import open_source

HERE = Path(__file__).parent
CHANNEL_HZ = 433.92e6
TRUE_DEG = 217.0
PATIENCE_S = 60
STAR = {"free_dwell_s": 42e-6, "stride": 3}  # the air as the preset pico-star switches it


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            support.unavailable(f"needs {program}; .ci/run lists the Debian packages")


def build(source, library, *more):
    compiler = "g++" if source.endswith(".cpp") else "gcc"
    need(compiler)
    command = [compiler, "-O2", "-shared", "-fPIC", "-o", library, HERE / source, "-lm", "-lpthread", *more]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if "No such file" in done.stderr:
        support.unavailable(f"needs the headers for {source}; .ci/run lists the Debian packages")
    assert done.returncode == 0, done.stderr


@cache
def _built(source, *more):
    """Once for all the tests in this process."""
    atexit.register(shutil.rmtree, folder := Path(tempfile.mkdtemp(prefix="stand-in-")))
    build(source, folder / "libstandin.so", *more)
    return folder / "libstandin.so"


def _air(folder, monkeypatch):
    monkeypatch.setenv("AIR", str(folder))
    return Air(folder)


def plug_in_dongle(folder, monkeypatch):
    """Every process started from now on has the stand-in for libusb, and so sees that dongle and no other."""
    need("rtl_tcp")  # with which comes Debian's librtlsdr
    monkeypatch.setenv("LD_PRELOAD", str(_built("usb.c")))
    return _air(folder, monkeypatch)


def need_old_driver():
    """One that does not know the Blog V4, such as Debian 12's."""
    if any(b"Blog V4" in path.read_bytes() for path in Path("/usr/lib").glob("*/librtlsdr.so.*")):
        pytest.skip("needs librtlsdr 0.6")


def plug_in_hackrf(folder, monkeypatch):
    need("hackrf_transfer")
    monkeypatch.setenv("LD_PRELOAD", str(_built("hackrf.c")))
    return _air(folder, monkeypatch)


def plug_in_soapy(folder, monkeypatch, module=None):
    """The only module that SoapySDR loads is this one, or else the stand-in."""
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(folder))
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(module or _built("soapy.cpp", "-lSoapySDR").parent))
    return _air(folder, monkeypatch)


@contextmanager
def rtl_tcp(port, *words):
    command = ["rtl_tcp", "-a", "127.0.0.1", "-p", str(port), *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            support.wait_for(lambda: f"0100007F:{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text())
            yield
        finally:
            server.kill()


class Air:
    """The folder that air.h describes."""

    def __init__(self, folder):
        self.folder = folder
        self.set()

    def set(
        self,
        *,
        channel_hz=CHANNEL_HZ,
        decoy_hz=0,
        aerials=8,
        free_dwell_s=30e-6,
        crystal_ppm=0,
        delay_samples=0,
        stride=1,
    ):
        numbers = channel_hz, TRUE_DEG, decoy_hz, 40, 0.8, aerials, free_dwell_s, crystal_ppm, delay_samples, stride
        (self.folder / "scene").write_text(" ".join(map(str, numbers)))

    def start(self, fault, text=""):
        (self.folder / fault).write_text(str(text))

    def stop(self, fault):
        (self.folder / fault).unlink()

    @property
    def calls(self):
        log = self.folder / "calls"
        return log.read_text().splitlines() if log.exists() else []

    def running(self):
        """The processes that have opened the device and are still there."""
        return [call for call in self.calls if call.startswith("open") and Path("/proc", call.split()[1]).exists()]


def receiver(name, array="pico-rtlsdr", frequencies_hz=(CHANNEL_HZ,), **options):
    array = load_array(array) if isinstance(array, str | Path) else array
    return open_source(name, SourceOptions(array=array, frequencies_hz=frequencies_hz, **options))


class Listener:
    def __init__(self, events, settings):
        self._reports = Pipeline(Settings(**settings)).run(events)
        self.reports = []

    @property
    def bearings(self):
        return [bearing for report in self.reports for bearing in report.bearings]

    def until(self, done):
        deadline = time.monotonic() + PATIENCE_S
        while not done():
            assert time.monotonic() < deadline, self.reports[-3:]
            if isinstance(event := next(self._reports), Report):
                self.reports.append(event)

    def trusted(self, count=3):
        """The next few bearings with no flag."""
        before = len(support.trusted(self.bearings))
        self.until(lambda: len(support.trusted(self.bearings)) >= before + count)
        return support.trusted(self.bearings)[before:]

    def flagged(self, flag):
        """The next bearing with this flag."""
        before = len(self.bearings)
        self.until(lambda: any(flag in bearing.flags for bearing in self.bearings[before:]))
        return self.bearings[-1]


@cache
def _warm():
    """A live source will not wait while the chain's loops are compiled."""
    support.bearings(support.scene(support.emitter(modulation="fm"), plan=support.BLANK, duration_s=0.1))


@contextmanager
def listening(source, true_deg=TRUE_DEG, within_deg=1.5, **settings):
    """On the way out, checks that no wrong bearing was ever trusted and that no thread is left."""
    _warm()
    threads = threading.active_count()
    with closing(source.events()) as events:
        yield (listener := Listener(events, settings))
    assert support.worst_deg(support.trusted(listener.bearings), true_deg) < within_deg
    assert threading.active_count() <= threads
