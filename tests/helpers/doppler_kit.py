"""The audio and tick of an amateur Doppler kit, made from first principles."""

import numpy as np
import scipy.signal
import soundfile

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
