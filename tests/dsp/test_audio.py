"""FM audio with a reference."""

import numpy as np
import pytest
import soundfile

import cdf
from doppler_kit import RATE_HZ, doppler_kit
from support import run_cdf, trusted, worst_deg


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


@pytest.mark.parametrize(("left", "right", "leak"), [(1, 0, 1), (0, 0, 1), (1, 1, 0.003)])
def test_miswired_channels_give_no_bearing(tmp_path, left, right, leak):
    """Swapped; the audio on both; and a muted receiver that picks up the tick."""
    wav, array = doppler_kit(tmp_path, 70, seconds=1)
    sound = soundfile.read(wav)[0][:, [left, right]] * [leak, 1]
    soundfile.write(wav, sound, RATE_HZ)
    assert found_in(wav, array) == []


def test_steps_too_large_for_an_fm_receiver_are_flagged(tmp_path):
    found = found_in(*doppler_kit(tmp_path, 70), frequencies_hz=[446e6])
    assert [bearing.flags for bearing in found] == [("ambiguous", "uncalibrated")] * 3


def test_the_command_warns_that_audio_needs_zeroing(tmp_path):
    wav, array = doppler_kit(tmp_path, 70)
    done = run_cdf("log", wav, "--array", array, "--audio-input", "--format", "jsonl")
    assert len(done.stdout.splitlines()) == 3
    assert "cdf calibrate" in done.stderr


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
