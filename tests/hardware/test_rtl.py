"""The real rtl_sdr, rtl_biast and rtl_tcp, over a stand-in dongle."""

import json
import os
import signal
import socket
import subprocess
import threading
import time
from datetime import datetime

import pytest

from cdf.base.errors import InputError
from stand_ins import CHANNEL_HZ, TRUE_DEG, Air, listening, receiver, rtl_tcp, wrap_programs
from support import CDF, run_cdf, trusted, wait_for


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return wrap_programs(tmp_path_factory.mktemp("rtl"), "rtlsdr.c", "rtl_sdr", "rtl_tcp", "rtl_biast")


@pytest.fixture
def air(programs, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
    monkeypatch.setenv("AIR", str(tmp_path))
    return Air(tmp_path)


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


def test_a_dongle_takes_every_setting(air):
    air.set(crystal_ppm=61.4)  # 27 kHz: off the channel unless it is corrected
    source = receiver("rtlsdr:ROOF", sample_rate_hz=2.4e6, centre_hz=433.3e6, ppm=61.4, gain_db=0, bias_tee=True)
    with listening(source) as heard:
        heard.trusted()
    assert {"rate 2400000", "frequency 433299827", "ppm 61", "manual 1", "gain 0"} <= set(air.calls)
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
    assert "manual 0" in air.calls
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
        ("rtlsdr:SHED", "none", CHANNEL_HZ, "`rtl_test` lists them"),
        ("rtlsdr", "none", 7e6, "cannot tune there"),
    ],
)
def test_a_first_failure_says_what_to_check(air, name, fault, frequency_hz, cure):
    air.start(fault)
    with pytest.raises(InputError, match=cure), listening(receiver(name, frequencies_hz=(frequency_hz,))) as heard:
        heard.trusted()
    assert not air.running()


def test_the_dongle_is_released_when_cdf_is_killed(air):
    command = [*CDF, "log", "rtlsdr", "--array", "pico-rtlsdr", "--frequency", str(CHANNEL_HZ), "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as cdf:
        first = cdf.stdout.readline()
        cdf.kill()
    assert b"bearing_deg" in first
    try:
        wait_for(lambda: air.calls[-1] == "close")
    except AssertionError:
        os.kill(int(air.calls[0].split()[1]), signal.SIGKILL)
        raise


def test_rtl_tcp_gives_nothing_from_before_the_retune(air, port):
    """The server starts on another transmitter, at the very offset at which the wanted one will be."""
    source = receiver(f"rtl_tcp://127.0.0.1:{port}", ppm=-40, gain_db=33.8, bias_tee=True)
    air.set(decoy_hz=430e6 * (1 - 40e-6) + CHANNEL_HZ - source.info.centre_hz, crystal_ppm=-40)
    with rtl_tcp(port, "-f", "430e6", "-s", "1024000"):
        with listening(source) as heard:
            heard.trusted()
        wait_for(lambda: [call for call in air.calls if "bias" in call] == ["bias 0", "bias 1", "bias 0"])
    assert trusted(heard.bearings) == heard.bearings
    assert {"ppm -40", "gain 33.8", "agc 0"} <= set(air.calls)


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
