"""Scenes made to order, and ways to judge the bearings found in them."""

import csv
import http.client
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import msgspec
import numpy as np
import pytest
import scipy.signal

from cdf.array.geometry import load_array
from cdf.base.documents import convert
from cdf.engine.pipeline import Pipeline
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.sim.scene import Scene
from cdf.sim.source import SceneSource

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
CDF = [sys.executable, "-m", "cdf"]
CHANNEL_HZ = 121.5e6
PICO_HZ = 145.5e6
MAIN_METHODS = ("ml", "double-delay")  # the ones that serve every array with one switched receiver
ALL = {"band": ((0.0, float("inf")),)}
BLANK = {"sequence": [1, 2, 3, 4, 5, 6, 7, 8, 0], "sync": "blank"}
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals, terminals and limits")


def unavailable(reason):
    """Skip for want of something outside the project, except in CI, where every test must run."""
    if os.environ.get("CDF_TEST_EVERYTHING"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def shared(name):
    if not SHARED.is_dir():
        unavailable("needs the shared captures in ../shared")
    return SHARED / name


def truth(name):
    with shared(f"scenes/{name}.truth.csv").open() as file:
        return [{k: v if k == "modulation" else float(v) for k, v in row.items()} for row in csv.DictReader(file)]


def emitter(bearing_deg=100.0, **more):
    return {"frequency_hz": CHANNEL_HZ, "bearing_deg": bearing_deg, "carrier_offset_hz": 170.0, **more}


def scene(*emitters, aerials=None, plan=None, faults=None, receiver=None, duration_s=0.3, **more):
    """The paper's VHF set, with whatever is given changed. `plan` is the array's [switch]; `faults` the scene's."""
    aerials, plan = aerials or {}, plan or {}
    ring = {} if "positions_m" in aerials else {"count": 8, "diameter_m": 3.0}
    dwell = {} if {"rotation_hz", "dwell_samples"} & set(plan) else {"dwell_s": 30e-6}
    document = {
        "array": {"aerials": ring | aerials, "switch": {"sync": "clocked"} | dwell | plan},
        "receiver": {"sample_rate_hz": 256e3, "centre_hz": CHANNEL_HZ - 40e3, "dc_dbfs": -35.0} | (receiver or {}),
        "switch": faults or {},
        "emitter": list(emitters),
        "duration_s": duration_s,
    }
    return convert(json.loads(json.dumps(document | more)), Scene, "test scene")


def pico(*emitters, rate_hz=512e3, faults=None, **more):
    """The recommended build on 2 m, with its switch running free. Emitters are on PICO_HZ unless they say."""
    return scene(
        *({"frequency_hz": PICO_HZ, "carrier_offset_hz": 170.0} | each for each in emitters),
        aerials={"diameter_m": 0.8},
        plan=BLANK,
        faults={"clock_error_ppm": 60.0, "start_slot": 2.4} | (faults or {}),
        receiver={"sample_rate_hz": rate_hz, "centre_hz": PICO_HZ - rate_hz / 8} | more.pop("receiver", {}),
        **more,
    )


def star(*emitters, rate_hz=256e3, **more):
    """The `pico-star` preset, whose switch crosses the ring at each step. Emitters are at 73° unless they say."""
    array = msgspec.to_builtins(load_array("pico-star"))
    return pico(*({"bearing_deg": 73.0} | each for each in emitters), rate_hz=rate_hz, **{"array": array} | more)


def reports(events, **settings):
    """Of a scene, or of any events."""
    if isinstance(events, Scene):
        events = SceneSource(events).events()
    return [event for event in Pipeline(Settings(**settings)).run(events) if isinstance(event, Report)]


def bearings(events, **settings):
    return [bearing for report in reports(events, **settings) for bearing in report.bearings]


def trusted(found):
    """With no flag. The tests' own audio has no delay, so it needs no calibration."""
    return [bearing for bearing in found if set(bearing.flags) <= {"uncalibrated"}]


def usable(found):
    return [bearing for bearing in found if bearing.usable]


def errors_deg(found, true_deg):
    return (np.array([bearing.bearing_deg for bearing in found]) - true_deg + 180) % 360 - 180


def worst_deg(found, true_deg):
    return np.abs(errors_deg(found, true_deg)).max(initial=0)


def confident_wrong(found, true_deg):
    return [b for b in usable(found) if abs(errors_deg([b], true_deg)[0]) > max(3, 4 * b.sigma_deg)]


def notes(heard):
    return [note for report in heard for note in report.notes]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def run_cdf(*words, **options):
    options = {"capture_output": True, "text": True, "timeout": 120, "check": False} | options
    return subprocess.run([*CDF, *map(str, words)], **options)


def plain_demodulation(iq, rate_hz, modulation):
    """What an ordinary 12.5 kHz receiver gives, at 16 kS/s."""
    narrow = scipy.signal.fftconvolve(iq, scipy.signal.firwin(201, 7500, fs=rate_hz), "same")
    audio = np.abs(narrow) if modulation == "am" else np.angle(narrow[1:] * narrow[:-1].conj())
    return scipy.signal.resample_poly(audio - audio.mean(), 16_000, round(rate_hz))


def whine_db(audio, rotation_hz):
    """Power in the lines at multiples of the rotation rate, against the rest of the speech band."""
    power = np.abs(np.fft.rfft(audio * np.hanning(len(audio)))) ** 2
    frequency_hz = np.fft.rfftfreq(len(audio), 1 / 16_000)
    harmonic = np.maximum(np.rint(frequency_hz / rotation_hz), 1)
    on_line = np.abs(frequency_hz - harmonic * rotation_hz) < 1.6 * frequency_hz[1]
    return 10 * np.log10(power[on_line].sum() / power[~on_line & (frequency_hz > 200) & (frequency_hz < 3400)].sum())


def write_scene(folder, duration_s=0.5, start_time=None):
    """AM from 100° on the paper's VHF set. With no duration it is live."""
    lines = [f"duration_s = {duration_s}"] * bool(duration_s) + [f"start_time = {start_time}"] * bool(start_time)
    lines += ['array = "earp-vhf"', "[receiver]", "sample_rate_hz = 256e3", f"centre_hz = {CHANNEL_HZ - 40e3}"]
    lines += ["[[emitter]]", *(f"{key} = {value!r}" for key, value in emitter(modulation="am").items())]
    (path := folder / "scene.toml").write_text("\n".join(lines))
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(found, patience_s=60):
    deadline_s = time.monotonic() + patience_s
    while not (result := found()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return result


def fetch(port, path):
    """From a server on loopback; None if it is not there yet, or has no such page."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection, suppress(ConnectionError):
        connection.request("GET", path)
        response = connection.getresponse()
        return response.read() if response.status == 200 else None


def limited(size):
    """For `preexec_fn`: a disk that is full once a file reaches this size."""
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
