"""`cdf doctor` as a command, on a Doppler kit's audio, and on sources that are broken."""

import re

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import support
from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from cdf.cli import main
from cdf.doctor.capture import gather
from cdf.doctor.evidence import Evidence
from cdf.doctor.examine import examine
from cdf.doctor.findings import render
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block, Idle, StreamInfo
from cdf.sim.source import SceneSource
from doppler_kit import ROTATION_HZ, doppler_kit

INFO = StreamInfo(sample_rate_hz=256e3, centre_hz=145.46e6, datatype="cf32_le")


@pytest.fixture
def doctor(capsys):
    def run(*words):
        assert main(["doctor", *map(str, words)]) == 0
        return capsys.readouterr().out

    return run


def faults(report):
    return re.findall(r"^FAULT +(\S+)", report, re.MULTILINE)


def report_on(blocks, array="pico-rtlsdr", frequency_hz=145.5e6, **options):
    wanted = Settings(array=array and load_array(array), frequencies_hz=(frequency_hz,))
    return render(examine(Evidence.of(gather(blocks, 5, **options), wanted, None)), 1000)


def noise(count=50_000):
    return np.random.default_rng(1).normal(0, 0.1, (count, 1, 2)).astype(np.float32)


def test_the_command_reports_on_standard_output():
    done = support.run_cdf("doctor", support.ROOT / "recordings/airband")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.endswith("No fault found.\n") and "aerial  level_db  phase_deg" in done.stdout


@pytest.mark.parametrize("words", [["nowhere"], ["demo", "--bearing", "400"], ["demo", "--bandwidth", "1"]])
def test_bad_input_is_one_line(words, capsys):
    assert main(["doctor", *words]) == 2
    said = capsys.readouterr()
    assert not said.out and said.err.count("\n") == 1


def test_the_papers_other_systems_are_refused(tmp_path, capsys):
    path = tmp_path / "moving.toml"
    path.write_text('[aerials]\nmoving = true\ndiameter_m = 2\n[switch]\nrotation_hz = 100\nsync = "clocked"\n')
    assert main(["doctor", "demo", "--array", str(path)]) == 2
    assert "fixed aerials" in capsys.readouterr().err


@pytest.mark.parametrize("true_deg", [10, 140, 275])
def test_a_healthy_kit(doctor, tmp_path, true_deg):
    wav, array = doppler_kit(tmp_path, true_deg)
    report = doctor(wav, "--audio-input", "--array", array, "--bearing", true_deg)
    assert not faults(report) and re.search(r"ok +bearing.* is [0-2]° from the known", report)
    assert float(re.search(r"comes ([\d.]+) times", report)[1]) == pytest.approx(ROTATION_HZ, abs=0.1)
    report = doctor(wav, "--audio-input", "--array", array, "--bearing", true_deg + 50)
    assert not faults(report) and re.search(r"turning by \+(49|5[01])°", report)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sound: sound[:, ::-1], "FAULT  reference  The channels are swapped"),
        (lambda sound: sound * [1, 0], "FAULT  reference  No reference"),
        (lambda sound: sound * [0, 1], "FAULT  tone"),
        (lambda sound: sound[:, [1, 1]], "FAULT  tone"),
        (lambda sound: np.clip(sound * [20, 1], -1, 1), "FAULT  level      The converter is clipping"),
        (lambda sound: np.delete(sound, slice(7000, 7013), axis=0), "FAULT  samples"),
    ],
)
def test_a_faulty_kit(doctor, tmp_path, change, words):
    wav, array = doppler_kit(tmp_path, 70)
    sound, rate_hz = soundfile.read(wav)
    soundfile.write(wav, change(sound), rate_hz)
    assert words in doctor(wav, "--audio-input", "--array", array)


@pytest.mark.parametrize("stated_hz", [600, 900, 2400])
def test_a_kits_real_rate_is_found(doctor, tmp_path, stated_hz):
    wav, array = doppler_kit(tmp_path, 70)
    array.write_text(array.read_text().replace("1200", str(stated_hz)))
    report = doctor(wav, "--audio-input", "--array", array)
    assert faults(report) == ["reference"]
    assert float(re.search(r"rotation_hz = ([\d.]+)", report)[1]) == pytest.approx(ROTATION_HZ, abs=0.1)


def test_the_real_kit(doctor):
    wav = support.shared("real/rotaryclub-ft70d.wav")
    report = doctor(wav, "--audio-input", "--array", wav.with_suffix(".toml"), "--duration", 11)
    assert not faults(report) and "1602.52 times a second" in report
    # Its tick's phase really does jump by a third of a turn, 0.12 s before the end.
    assert "jumped at about 11.50 s" in doctor(wav, "--audio-input", "--duration", 12)


def test_a_real_recording_from_one_aerial_shows_no_switching(doctor):
    report = doctor(support.shared("real/20200813T065220Z_77500_pa0rdt_iq.wav"))
    assert faults(report) == ["switching"] and "No switching is seen" in report


def test_broken_samples_are_named():
    assert "never change" in report_on([Block(INFO, 0, 0 * noise())])
    assert "Q is far weaker" in report_on([Block(INFO, 0, noise() * np.float32([1, 0.01]))])
    assert "outside the capture" in report_on([Block(INFO, 0, noise())], frequency_hz=433e6)
    holed = noise()
    holed[100:110] = np.nan
    assert "10 samples are lost" in report_on([Block(INFO, 0, holed)])


def test_a_gap_of_unknown_length_is_not_also_called_silent():
    scene = support.scene(
        support.emitter(), plan=support.BLANK, loss=[{"at_s": 0.15, "samples": 1003, "reported": True}]
    )
    blocks, stop = [], 0
    for block in SceneSource(scene).blocks(SceneSource(scene).info):
        blocks.append(
            Block(block.info, block.index - 500 * (block.index > 39e3), block.data, uncounted=block.index > stop)
        )
        stop = block.stop
    report = report_on(blocks, array=None, frequency_hz=support.CHANNEL_HZ)
    assert faults(report) == ["samples"] and "about 503 lost" in report


def test_a_source_that_stalls_or_has_no_samples():
    assert "gave nothing" in report_on([Block(INFO, 0, noise()), Idle(), Idle()], patience_s=-1)
    with pytest.raises(InputError, match="no samples arrived"):
        gather([Idle()], 5, patience_s=-1)
    with pytest.raises(InputError, match="bearings, not samples"):
        gather([Report(offset_s=0, duration_s=0.1, lock="locked")], 5)


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    rate_hz=st.sampled_from([1e3, 8e3, 48e3, 256e3, 20e6]),
    count=st.integers(1024, 30_000),
    shape=st.sampled_from([(1, 2), (2, 2), (2, 1), (1, 1)]),
    kind=st.sampled_from(["noise", "tone", "square", "ticks", "steps", "nan"]),
    period=st.floats(2, 900),
    scale=st.sampled_from([1e-20, 1e-3, 1, 1e9]),
    array=st.sampled_from([None, "pico-rtlsdr", "earp-hf", "hackrf-operacake"]),
    centre_hz=st.sampled_from([None, 145.5e6, 145.49e6]),
)
def test_any_samples_get_a_report(rate_hz, count, shape, kind, period, scale, array, centre_hz):
    turns = np.arange(count)[:, None, None] / period + np.arange(shape[1]) / 4 + np.zeros(shape)
    values = {
        "noise": np.random.default_rng(count).normal(size=turns.shape),
        "tone": np.cos(2 * np.pi * turns),
        "square": np.sign(np.cos(2 * np.pi * turns)),
        "ticks": turns % 1 < 0.05,
        "steps": np.cos(np.floor(turns[:, :, :1]) % 9 + np.arange(shape[1]) * np.pi / 2),
        "nan": np.where(turns % 1 < 0.1, np.nan, 1),
    }[kind]
    datatype = "cf32_le" if shape[1] == 2 else "rf32_le"
    info = StreamInfo(sample_rate_hz=rate_hz, centre_hz=centre_hz, datatype=datatype, channels=shape[0])
    report = report_on([Block(info, 0, (values * scale).astype(np.float32))], array)
    assert not re.search(r"\b(nan|inf)\b", report) and "fault" in report.splitlines()[-1]
