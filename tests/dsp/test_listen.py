import numpy as np
import pytest
import soundfile

from cdf.engine.pipeline import Pipeline
from cdf.model.settings import Settings
from cdf.outputs.sound import SoundFile
from cdf.sim.source import SceneSource
from support import BLANK, CHANNEL_HZ, PICO_HZ, emitter, pico, run_cdf, scene

SLOW = {"aerials": {"count": 4, "diameter_m": 0.8}, "plan": {"dwell_s": 250e-6}}


def listened(path, made, demodulation="auto", **settings):
    sound = SoundFile(path, demodulation)
    list(Pipeline(Settings(**settings), tap=sound.write).run(SceneSource(made).events()))
    audio, rate_hz = soundfile.read(path)  # before it is closed, as after a kill
    sound.close()
    assert rate_hz == 16_000
    return audio


def tone_and_rest(audio, tone_hz):
    """The amplitude of an unbroken tone, and the rms of all else: whine, noise and clicks."""
    angle = 2 * np.pi * tone_hz * np.arange(len(audio))[200:] / 16_000
    waves = np.column_stack([np.cos(angle), np.sin(angle)])
    fit = np.linalg.lstsq(waves, audio[200:], rcond=None)[0]
    return np.hypot(*fit), np.std(audio[200:] - waves @ fit)


@pytest.mark.parametrize(("modulation", "amplitude"), [("am", 0.7 * 0.8), ("fm", 0.7 * 3000 / 5000)])
@pytest.mark.parametrize("switch", [{}, {"plan": BLANK, "faults": {"clock_error_ppm": 70}}, SLOW])
def test_a_tone_comes_through_clean_and_unbroken(tmp_path, modulation, amplitude, switch):
    made = scene(emitter(modulation=modulation, tone_hz=730, cn0_dbhz=85), duration_s=0.5, **switch)
    audio = listened(tmp_path / "a.wav", made)
    assert len(audio) == pytest.approx(8000, abs=100)
    tone, rest = tone_and_rest(audio, 730)
    assert tone == pytest.approx(amplitude, rel=0.05)
    assert rest < 0.03 * tone


@pytest.mark.parametrize("apart_hz", [25e3, -50e3])
def test_a_neighbours_sidebands_are_taken_out_of_the_audio(tmp_path, apart_hz):
    wanted = {"bearing_deg": 73, "modulation": "fm", "tone_hz": 730, "cn0_dbhz": 75}
    neighbour = {"bearing_deg": 200, "modulation": "fm", "cn0_dbhz": 95, "frequency_hz": PICO_HZ + apart_hz}
    made = pico(wanted, neighbour, duration_s=1)
    tone, rest = tone_and_rest(listened(tmp_path / "a.wav", made, "fm", frequencies_hz=(PICO_HZ,))[8000:], 730)
    assert tone == pytest.approx(0.7 * 3000 / 5000, rel=0.05)
    assert rest < 0.05 * tone


def test_each_frequency_has_its_own_track_and_silence_keeps_time(tmp_path, method):
    first = emitter(modulation="am", tone_hz=500, cn0_dbhz=80)
    second = emitter(modulation="fm", tone_hz=900, cn0_dbhz=80, frequency_hz=CHANNEL_HZ - 400e3, start_s=0.2)
    audio = listened(
        tmp_path / "a.wav", scene(first, second, receiver={"sample_rate_hz": 1.024e6}, duration_s=0.4), method=method
    )
    assert not audio[:3000, 1].any()
    assert tone_and_rest(audio[:, 0], 500)[0] > 0.5
    assert tone_and_rest(audio[3200:, 1], 900)[0] > 0.38


def test_listen_neither_overwrites_nor_leaves_an_empty_file(recording):
    path = recording.with_name("a.wav")
    assert run_cdf("log", recording, "--listen", path, "--output", recording).returncode == 2
    assert not path.exists()
    path.write_text("precious")
    assert run_cdf("log", recording, "--listen", path).returncode == 2
    assert path.read_text() == "precious"
