"""The real librtlsdr, both Debian's and pip's, and the real rtl_tcp, over a stand-in for libusb."""

import importlib.util
import json
import os
import socket
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import pytest

from cdf.base.errors import InputError
from cdf_hardware.receivers import librtlsdr, rtlsdr_helper, tuners
from cdf_hardware.receivers.frames import Refusal
from stand_ins import CHANNEL_HZ, TRUE_DEG, listening, need_old_driver, plug_in_dongle, receiver, rtl_tcp
from support import run_cdf, trusted, unavailable, wait_for


@pytest.fixture
def air(tmp_path, monkeypatch):
    return plug_in_dongle(tmp_path, monkeypatch)


@pytest.fixture
def without_pips_driver(tmp_path, monkeypatch):
    (tmp_path / "pyrtlsdrlib.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


def pips_driver():
    package = importlib.util.find_spec("pyrtlsdrlib") or unavailable("needs the extra rtlsdr")
    return str(Path(package.origin).parent / "lib/custom_build/librtlsdr.so")


def last(air, setting):
    return float([call for call in air.calls if call.startswith(setting)][-1].split()[1])


@pytest.fixture
def port():
    """Bound for the whole test but never listened on, so that only the test's own server can take it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def test_cdf_log_gives_true_bearings_from_a_dongle(air):
    before = time.time()
    done = run_cdf("log", "rtlsdr", "--array", "pico-rtlsdr", "--frequency", CHANNEL_HZ, "--duration", 0.5,
                   "--format", "jsonl")  # fmt: skip
    assert (done.returncode, done.stderr) == (0, "")
    found = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(found) >= 5
    assert all(abs(row["bearing_deg"] - TRUE_DEG) < 1 and not row["flags"] for row in found)
    assert before < datetime.fromisoformat(found[0]["time"]).timestamp() < time.time()
    assert air.calls[-1] == "close"
    assert not air.running()


@pytest.mark.parametrize("driver", ["system", "pip"])
def test_a_dongle_takes_every_setting(air, monkeypatch, caplog, driver):
    if driver == "pip":
        monkeypatch.setenv("CDF_LIBRTLSDR", pips_driver())
    air.set(crystal_ppm=61.4)  # 27 kHz: off the channel unless it is corrected
    source = receiver("rtlsdr:ROOF", sample_rate_hz=2.4e6, centre_hz=433.3e6, ppm=61.4, gain_db=16.5, bias_tee=True)
    with listening(source) as heard:
        heard.trusted()
    assert {"rate 2400000", "gain 16.6"} <= set(air.calls)
    assert last(air, "frequency") * (1 + 61.4e-6) == pytest.approx(433.3e6, abs=300)  # the oscillator's step
    assert "DC block" in caplog.text
    assert [call for call in air.calls if "bias" in call] == ["bias 1", "bias 0"]
    assert not air.running()


def test_too_much_gain_is_flagged_overload(air):
    with listening(receiver("rtlsdr", gain_db=50)) as heard:
        heard.flagged("overload")
    assert not trusted(heard.bearings)


@pytest.mark.parametrize("fault", ["unplugged", "stalled"])
def test_a_dongle_that_fails_is_opened_again_and_the_gap_is_flagged(air, caplog, fault):
    with listening(receiver("rtlsdr", gain_db="auto")) as heard:
        heard.trusted()
        air.start(fault)
        heard.until(lambda: "trying again" in caplog.text)
        air.stop(fault)
        back = time.time()
        after = heard.flagged("gap")
        heard.trusted()
    assert "gain 30.01" in air.calls  # how the stand-in shows an automatic gain
    assert "rtlsdr is back" in caplog.text
    assert back - 0.5 < datetime.fromisoformat(heard.bearings[-1].time).timestamp() < time.time() + 0.5
    assert after.offset_s > heard.bearings[2].offset_s + 0.25
    assert not air.running()


def test_a_clocked_array_is_relative_on_a_dongle(air, caplog):
    source = receiver("rtlsdr", array="earp-vhf")
    assert source.info.unclocked
    assert "--known-bearing" in caplog.text


@pytest.mark.parametrize(
    ("name", "fault", "frequency_hz", "cure"),
    [
        ("rtlsdr", "unplugged", CHANNEL_HZ, "check the cable"),
        ("rtlsdr", "busy", CHANNEL_HZ, "dvb_usb_rtl28xxu"),
        ("rtlsdr:SHED", "none", CHANNEL_HZ, r"those plugged in are 0 \(serial ROOF\)"),
        ("rtlsdr", "forbidden", CHANNEL_HZ, "plugdev"),
        ("rtlsdr", "hot", CHANNEL_HZ, "could not lock"),
        ("rtlsdr", "none", 2e9, "could not lock|cannot tune there"),
    ],
)
def test_a_first_failure_says_what_to_check(air, name, fault, frequency_hz, cure):
    air.start(fault)
    with pytest.raises(InputError, match=cure), listening(receiver(name, frequencies_hz=(frequency_hz,))) as heard:
        heard.trusted()
    assert not air.running()


def test_a_v4_with_only_an_old_driver_is_refused_by_name(air, without_pips_driver):
    need_old_driver()
    air.start("v4")
    done = run_cdf("doctor", "rtlsdr", "--array", "pico-rtlsdr", "--frequency", CHANNEL_HZ)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Blog V4, and the installed driver (librtlsdr) is too old" in done.stderr
    assert 'pip install ".[rtlsdr]"' in done.stderr


@pytest.mark.parametrize(
    ("model", "channel_hz"),
    [("v4", CHANNEL_HZ), ("v4", 14.2e6), ("v3", 7.1e6), ("v3", 21.2e6), ("v3", 24.9e6), ("v3", 27.1e6)],
)
def test_each_dongle_hears_the_channel_that_was_asked_for(air, caplog, model, channel_hz):
    if model == "v4":
        pips_driver()  # which cdf must find for itself
    air.start(model)
    air.set(channel_hz=channel_hz)
    source = receiver("rtlsdr", frequencies_hz=(channel_hz,))
    with listening(source, within_deg=5) as heard:
        heard.trusted(1)
    assert last(air, "frequency") == pytest.approx(source.info.centre_hz, abs=300)
    assert ("direct sampling" in caplog.text) == (model == "v3" and channel_hz < 26e6)


def test_a_v4l_is_refused_by_a_driver_that_lacks_its_name(air, tmp_path, monkeypatch):
    air.start("v4l")
    old = Path(pips_driver()).read_bytes().replace(b"Blog V4L", b"Blog V4?")
    (library := tmp_path / "librtlsdr.so").write_bytes(old)
    monkeypatch.setenv("CDF_LIBRTLSDR", str(library))
    needed = [os.environ.get("LD_LIBRARY_PATH"), str(Path(pips_driver()).parents[3] / "pyrtlsdrlib.libs")]
    monkeypatch.setenv("LD_LIBRARY_PATH", os.pathsep.join(filter(None, needed)))
    with (
        pytest.raises(InputError, match=r"Blog V4L, and the installed driver .* 2\.0\.3"),
        listening(receiver("rtlsdr")) as heard,
    ):
        heard.trusted()
    library.write_bytes(old + b"Blog V4L")
    with listening(receiver("rtlsdr")) as heard:
        heard.trusted()


class MakersDriver:
    """As RTL-SDR Blog's own behaves: setting the rate tunes again, and under 24 MHz a V3's tuner goes to sleep."""

    def __init__(self, product):
        self.product, self.tuned_hz, self.is_asleep, self.has_failed, self.modes = product, 0, False, False, []

    def call(self, function, *arguments):
        if function == "set_center_freq":
            self.tuned_hz, self.has_failed = arguments[0].value, self.has_failed or self.is_asleep
        self.is_asleep |= function == "set_sample_rate" and self.tuned_hz < 24e6
        self.modes += arguments if function == "set_direct_sampling" else ()
        return tuners.R820T if function == "get_tuner_type" else 0

    def can(self, function):
        return False

    def close(self):
        pass


@pytest.mark.parametrize(("product", "tuned_hz"), [("Blog V3", 145_000_000), ("Blog V4L", 7_100_000)])
def test_the_makers_driver_keeps_its_tuner_awake(monkeypatch, product, tuned_hz):
    monkeypatch.setattr(rtlsdr_helper, "open_dongle", lambda _: dongle)
    dongle = MakersDriver(product)
    job = {"device": "0", "rate_hz": 1_024_000, "ppm": 0, "bias_tee": False, "tuned_hz": tuned_hz, "step": 0}
    next(rtlsdr_helper._work(job | {"gain_db": None}))  # noqa: SLF001
    assert (dongle.tuned_hz, dongle.has_failed, dongle.modes) == (tuned_hz, False, [])


def test_an_rtl_tcp_that_only_trickles_is_named_and_tried_again(caplog):
    calls, is_done = [], threading.Event()

    def trickle():
        while not is_done.is_set():
            with suppress(OSError), server.accept()[0] as client:
                calls.append(client.sendall(b"RTL0" + (5).to_bytes(4) + (29).to_bytes(4)))
                while not is_done.wait(0.1):
                    client.sendall(b"\x80")

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(0.2)
        (thread := threading.Thread(target=trickle, daemon=True)).start()
        source = receiver(f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}")
        source.opening_s = 1.5
        with listening(source) as heard:
            heard.until(lambda: len(calls) > 1 and "next to no samples" in caplog.text)
        is_done.set()
        thread.join()


def test_a_driver_that_is_missing_says_how_to_install_one(monkeypatch):
    monkeypatch.setattr(librtlsdr, "_names", lambda: ["librtlsdr.so.absent", None])
    with pytest.raises(Refusal, match=r'not installed.*pip install ".\[rtlsdr\]"'):
        librtlsdr.open_dongle("0")


def test_rtl_tcp_gives_nothing_from_before_the_retune(air, port):
    """The server starts on another transmitter, at the very offset at which the wanted one will be."""
    source = receiver(f"rtl_tcp://127.0.0.1:{port}", ppm=-40, gain_db=33.8, bias_tee=True)
    air.set(decoy_hz=430e6 * (1 - 40e-6) + CHANNEL_HZ - source.info.centre_hz, crystal_ppm=-40)
    with rtl_tcp(port, "-f", "430e6", "-s", "1024000"):
        with listening(source) as heard:
            heard.trusted()
        wait_for(lambda: [call for call in air.calls if "bias" in call] == ["bias 1", "bias 0"])
    assert trusted(heard.bearings) == heard.bearings
    assert last(air, "gain") == 33.8


def test_rtl_tcp_hears_hf_on_a_v3_and_leaves_the_server_as_it_was(air, port, caplog):
    air.set(channel_hz=14.2e6)
    with rtl_tcp(port):
        with listening(receiver(f"rtl_tcp://127.0.0.1:{port}", frequencies_hz=(14.2e6,)), within_deg=5) as heard:
            heard.trusted(1)
        with listening(receiver(f"rtl_tcp://127.0.0.1:{port}")) as heard:
            heard.until(lambda: heard.reports)
    assert "direct sampling" in caplog.text
    assert last(air, "frequency") == pytest.approx(CHANNEL_HZ, abs=300e3)


def test_rtl_tcp_is_tuned_again_when_the_server_restarts(air, port, caplog):
    with listening(receiver(f"rtl_tcp://localhost:{port}")) as heard:
        with rtl_tcp(port):
            heard.trusted()
        heard.until(lambda: "connection refused" in caplog.text)
        with rtl_tcp(port):
            heard.flagged("gap")
            heard.trusted()
    assert air.calls.count("rate 1024000") == 2


def test_rtl_tcp_with_no_server_says_what_to_check(port):
    done = run_cdf("log", f"rtl_tcp://127.0.0.1:{port}", "--array", "pico-rtlsdr", "--frequency", "145M")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "connection refused; check the address" in done.stderr


def test_rtl_tcp_knows_another_kind_of_server():
    with socket.create_server(("127.0.0.1", 0)) as server:

        def greet():
            with server.accept()[0] as client:
                client.sendall(b"HTTP/1.1 400 Bad Request\r\n")

        thread = threading.Thread(target=greet, daemon=True)
        thread.start()
        source = receiver(f"rtl_tcp://127.0.0.1:{server.getsockname()[1]}")
        with pytest.raises(InputError, match="not an rtl_tcp server"), listening(source) as heard:
            heard.trusted()
        thread.join()
