"""What is typed means the same everywhere, and an unattended command says what is wrong and stops cleanly."""

import signal
import subprocess
import time
from contextlib import closing

import msgspec
import numpy as np
import pytest
import soundfile
import zmq

import cdf
from cdf.array.geometry import load_array
from cdf.cli import main
from cdf.engine.trickle import TrickleWatch
from cdf.model.settings import OPTIONS, SourceOptions
from cdf.model.stream import End, Idle
from cdf.net.sockets import Publisher, Subscriber
from cdf.net.subscriptions import MOST_TOPICS
from cdf.sources.opening import open_source
from made import report
from support import CDF, bearings, free_port, posix_only, scene, usable, wait_for, worst_deg


def on(tmp_path, centre_hz, rate_hz, channel_hz, diameter_m):
    (path := tmp_path / "scene.toml").write_text(
        f"duration_s = 0.1\n[array.aerials]\ncount = 8\ndiameter_m = {diameter_m}\n[array.switch]\nsync = 'clocked'\n"
        f"dwell_s = 1e-3\n[receiver]\nsample_rate_hz = {rate_hz}\ncentre_hz = {centre_hz}\n"
        f"[[emitter]]\nfrequency_hz = {channel_hz}\nbearing_deg = 73\n"
    )
    return str(path)


def test_1296_is_of_megahertz_where_only_that_can_be_heard(tmp_path, capsys):
    assert main(["log", on(tmp_path, 1295.98e6, 128e3, 1296e6, 0.2), "--frequency", "1296", "--format", "csv"]) == 0
    printed = capsys.readouterr()
    assert "1296000000" in printed.out and "so 1296 MHz is taken instead" in printed.err
    main(["log", on(tmp_path, 10e3, 128e3, 1296, 9000), "--frequency", "1296"])
    assert "taken instead" not in capsys.readouterr().err
    assert main(["design", "--frequency", "1296"]) == 0


def test_a_band_by_its_wavelength(capsys):
    assert OPTIONS["band"].read("70 CM") == (430e6, 440e6)
    assert main(["design", "--band", "2m"]) == 0
    assert "148 MHz" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "cure"), [("x.xlsx", ".csv"), ("x.KML", ".geojson")])
def test_a_log_is_not_written_under_the_name_of_another_format(tmp_path, capsys, name, cure):
    assert main(["log", "demo", "--duration", "0.1", "--output", str(tmp_path / name)]) == 2
    assert cure in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("channels_hz", [(3.58e6,), ()])
def test_a_frequency_in_a_name_is_the_centre_if_another_rate_is_given(tmp_path, channels_hz):
    (path := tmp_path / "fox_3550kHz.cu8").write_bytes(bytes(4000))
    assert (
        open_source(str(path), SourceOptions(sample_rate_hz=3.6e6, frequencies_hz=channels_hz)).info.centre_hz == 3.55e6
    )


def test_a_later_preset_gives_way_to_a_file_of_its_name(tmp_path):
    (tmp_path / "ddf1").write_text('[aerials]\ncount = 6\ndiameter_m = 1\n[switch]\nsync = "free"\ndwell_s = 1e-3')
    assert (load_array("ddf1", tmp_path).aerials.count, load_array("ddf1").aerials.count) == (6, 4)


@pytest.mark.parametrize("error_ppm", [-28e3, 25e3])
def test_a_ramsey_kit_is_heard_as_iq(error_ppm):
    talkers = [{"frequency_hz": 145.5e6, "bearing_deg": 60 + 140 * n, "start_s": n, "stop_s": n + 1.0} for n in (0, 1)]
    made = scene(
        *talkers,
        array=msgspec.to_builtins(load_array("ddf1")),
        receiver={"centre_hz": 145.46e6},
        faults={"clock_error_ppm": error_ppm, "start_slot": 1.3},
        duration_s=2,
    )
    found = usable(bearings(made, known_bearing_deg=60))
    second = [each for each in found if each.offset_s > 1]
    assert len(second) >= 7
    assert worst_deg(second, 200) < 2


@pytest.mark.parametrize("preset", ["ddf1-audio", "pa8w-audio", "doppler-systems-audio"])
def test_a_kit_is_heard_by_its_audio(tmp_path, preset):
    """Soft switching gives a pure tone, which leads the aerial's place by a quarter of a turn. Its timer is 2% fast."""
    turns = np.arange(24_000) / 48_000 * load_array(preset).switch.rotation_hz * 1.02
    found_deg = []
    for true_deg in (30, 140):
        tone = -0.3 * np.sin(2 * np.pi * turns - np.radians(true_deg))
        sound = np.column_stack([tone, 0.5 * np.tanh(9 * np.sin(2 * np.pi * turns))])
        soundfile.write(tmp_path / "kit.wav", sound + np.random.default_rng(0).normal(0, 0.01, sound.shape), 48_000)
        found = list(cdf.find_bearings(tmp_path / "kit.wav", array=preset, audio_input=True))
        assert len(found) >= 4 and {each.flags for each in found[1:]} == {("uncalibrated",)}
        found_deg.append(found[-1].bearing_deg)
    assert (found_deg[1] - found_deg[0]) % 360 == pytest.approx(110, abs=1)


def test_a_source_that_gives_too_little_is_named_once(caplog):
    now_s = [0.0]
    watch = TrickleWatch("-", lambda: now_s[0])

    def pass_s(count, every):
        for tenth in range(10 * count):
            now_s[0] += 0.1
            watch.take(Idle() if tenth % every else report())

    pass_s(30, 1)
    assert caplog.messages == []
    pass_s(40, 50)
    assert len(caplog.messages) == 1 and caplog.messages[0].startswith("standard input has given only 0.")
    pass_s(30, 1)
    watch.take(End())
    pass_s(40, 1000)
    assert len(caplog.messages) == 1


def test_a_subscriber_with_too_many_topics_is_cut_off_and_no_other(caplog):
    with (
        closing(Publisher(str(free_port()))) as publisher,
        closing(Subscriber(publisher.address)) as ours,
        zmq.Context.instance().socket(zmq.XSUB) as greedy,
    ):
        wait_for(lambda: publisher.send(report()) or not isinstance(ours.receive(20), Idle))
        greedy.linger, greedy.reconnect_ivl = 0, -1
        greedy.connect(publisher.address)
        for topic in [b"cdf", *(b"%d" % n for n in range(2 * MOST_TOPICS))]:
            greedy.send(b"\1" + topic)
        wait_for(lambda: publisher.send(report()) or "cut off" in caplog.text)
        publisher.send(End())
        wait_for(lambda: isinstance(ours.receive(20), End))
        while greedy.poll(100):
            assert greedy.recv_multipart()[0] != b"cdf.end"


@posix_only
def test_sigterm_is_clean_at_any_moment_of_the_start(tmp_path):
    for delay_s in (0.15, 0.3, 0.5, 0.8):
        with subprocess.Popen([*CDF, "log", "demo", "--output", tmp_path / "a.csv"], stderr=subprocess.PIPE) as child:
            time.sleep(delay_s)
            child.send_signal(signal.SIGTERM)
            assert b"Traceback" not in child.communicate(timeout=60)[1]
        assert child.returncode in (0, 130, -signal.SIGTERM)
