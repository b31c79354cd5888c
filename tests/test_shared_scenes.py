"""Captures made apart from the project's simulator, and a real recording."""

import numpy as np
import pytest

import cdf
from support import errors_deg, rms, shared, trusted, truth, worst_deg


def log(name, method, **options):
    frequencies_hz = sorted({row["frequency_hz"] for row in truth(name)}) or [100e6]
    stem = shared(f"scenes/{name}")
    return list(cdf.find_bearings(stem, array=f"{stem}.toml", frequencies_hz=frequencies_hz, method=method, **options))


def judged(name, found):
    """Each bearing that lies wholly inside a transmission, with its error against the nearest such."""
    pairs = []
    for bearing in found:
        errors = [
            errors_deg([bearing], row["bearing_deg"])[0]
            for row in truth(name)
            if row["frequency_hz"] == bearing.frequency_hz
            and row["start_s"] - 1e-6 <= bearing.offset_s
            and bearing.offset_s + bearing.duration_s <= row["stop_s"] + 1e-6
        ]
        if errors:
            pairs.append((bearing, min(errors, key=abs)))
    return pairs


@pytest.mark.parametrize(
    ("name", "windows", "limit_deg"),
    [
        ("vhf8-am", 20, 0.5),
        ("vhf8-blank", 20, 1.0),
        ("hf12-skywave", 40, 1.5),
        ("star5-am", 20, 0.5),  # J₁ is inverted
        ("vhf8-three-channels", 30, 0.5),
    ],
)
def test_every_window_gives_a_true_bearing(method, name, windows, limit_deg):
    pairs = judged(name, trusted(log(name, method)))
    assert len(pairs) == windows
    assert rms([error for _, error in pairs]) <= limit_deg


def test_a_silent_loss_costs_at_most_three_windows(method):
    good = trusted(log("vhf8-dropouts", method))
    assert len(good) >= 20 - 3
    assert worst_deg(good, truth("vhf8-dropouts")[0]["bearing_deg"]) <= 3


def test_noise_gives_no_bearing(method):
    assert log("vhf8-empty", method) == []


@pytest.mark.parametrize("name", ["ham4-fm", "vhf8-weak", "vhf8-reflection", "vhf8-miswired", "vhf8-two-emitters"])
def test_hard_scenes_give_no_confident_wrong_bearing(method, name):
    wrong = [
        (bearing, error)
        for bearing, error in judged(name, trusted(log(name, method)))
        if abs(error) > max(3, 4 * bearing.sigma_deg)
    ]
    assert wrong == []


def test_real_recording_is_steady_and_silent_on_hiss():
    stem = shared("real/rotaryclub-ft70d")
    found = list(cdf.find_bearings(f"{stem}.wav", array=f"{stem}.toml", audio_input=True))
    transmissions_s = [(3.2, 5.1), (7.7, 9.4)]

    def between(start_s, stop_s):
        return [b for b in found if start_s - 1e-6 <= b.offset_s and b.offset_s + b.duration_s <= stop_s + 1e-6]

    assert sum(len(between(*stretch)) for stretch in transmissions_s) == len(found)
    settled = [trusted(between(stop_s - 1, stop_s)) for _, stop_s in transmissions_s]
    assert min(map(len, settled)) >= 8
    assert np.std(errors_deg(settled[0] + settled[1], settled[0][0].bearing_deg)) <= 4


def test_real_valued_sigmf_is_named_as_such():
    with pytest.raises(cdf.InputError, match=r"real-valued \(ri16_le\), not IQ"):
        cdf.find_bearings(shared("real/sigmf_logo.sigmf-meta"), array="earp-vhf")
