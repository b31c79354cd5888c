"""FM audio with a reference, made here from first principles."""

import numpy as np
import pytest
import scipy.signal
import soundfile

import cdf
from support import run_cdf, trusted, worst_deg

RATE_HZ, FINE = 48_000, 16
ROTATION_HZ = 1210.7


def doppler_kit(folder, true_deg, sequence=(1, 2, 3, 4), tick=1.0, tone=1.0, seconds=0.3):
    time_s = np.arange(round(seconds * RATE_HZ * FINE)) / (RATE_HZ * FINE)
    cycles = time_s * ROTATION_HZ + 0.37
    aerial = np.take(sequence, (cycles * len(sequence)).astype(int) % len(sequence)) - 1
    phase = tone * 0.8 * np.cos(np.radians(true_deg - 360 * aerial / max(sequence)))
    phase += 2 * np.sin(2 * np.pi * 440 * time_s)
    pulse = np.abs(cycles - np.rint(cycles)) < 10e-6 * ROTATION_HZ
    fine = np.column_stack([np.gradient(phase) * FINE / 4, 0.7 * tick * pulse])
    sound = scipy.signal.resample_poly(fine, 1, FINE)
    sound += np.random.default_rng(3).normal(0, [0.01, 0.002], sound.shape)
    soundfile.write(folder / "kit.wav", sound, RATE_HZ)
    (folder / "kit.toml").write_text(
        f"[aerials]\ncount = {max(sequence)}\ndiameter_m = 0.5\n"
        f'[switch]\nsequence = {list(sequence)}\nrotation_hz = 1200\nsync = "reference"\n'
    )
    return folder / "kit.wav", folder / "kit.toml"


def found_in(wav, array, **options):
    return list(cdf.find_bearings(wav, array=array, audio_input=True, **options))


@pytest.mark.parametrize("true_deg", [0, 70, 200, 333])
@pytest.mark.parametrize(("sequence", "tick"), [((1, 2, 3, 4), 1), ((4, 3, 2, 1), -1), ((1, 4, 2, 5, 3), 1)])
def test_audio_gives_the_true_bearing(tmp_path, true_deg, sequence, tick):
    found = trusted(found_in(*doppler_kit(tmp_path, true_deg, sequence, tick)))
    assert len(found) == 3
    assert worst_deg(found, true_deg) < 1.5
    assert found[0].time is None
    assert found[0].frequency_hz is None


@pytest.mark.parametrize("missing", ["tone", "tick"])
def test_no_bearing_without_both_tone_and_tick(tmp_path, missing):
    assert found_in(*doppler_kit(tmp_path, 70, seconds=2, **{missing: 0})) == []


def test_steps_too_large_for_an_fm_receiver_are_flagged(tmp_path):
    found = found_in(*doppler_kit(tmp_path, 70), frequencies_hz=[446e6])
    assert [bearing.flags for bearing in found] == [("ambiguous",)] * 3


def test_the_command_warns_that_audio_needs_zeroing(tmp_path):
    wav, array = doppler_kit(tmp_path, 70)
    done = run_cdf("log", wav, "--array", array, "--audio-input", "--format", "jsonl")
    assert len(done.stdout.splitlines()) == 3
    assert "orientation_deg" in done.stderr


@pytest.mark.parametrize(("keep", "cause"), [(30_000, "truncated"), (20, "header"), (0, "not a WAV")])
def test_a_truncated_wav_is_refused(tmp_path, keep, cause):
    wav, array = doppler_kit(tmp_path, 70)
    wav.write_bytes(wav.read_bytes()[:keep])
    with pytest.raises(cdf.InputError, match=cause):
        found_in(wav, array)


def test_mono_audio_is_refused(tmp_path):
    wav, array = doppler_kit(tmp_path, 70)
    soundfile.write(wav, np.zeros(9000), RATE_HZ)
    with pytest.raises(cdf.InputError, match="needs two"):
        found_in(wav, array)
