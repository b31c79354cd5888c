"""Looks as a car takes them, worked straight from a table of responses so that a long drive costs no samples."""

import math
from pathlib import Path

import numpy as np

from cdf.array.calibration import Look
from cdf.array.geometry import load_array
from cdf.dsp.measure.measurement import Response
from cdf.dsp.waves.beamformer import Beamformer
from cdf.model.records import usable
from cdf.sim.responses import find_responses, load_responses

ARRAY, HZ, NOISE = load_array("pico-star"), 145.5e6, 1e-4


def whips(name="car-2m", leads_deg=8.0, seed=0, hz=HZ, moved_m=0.0):
    """[degree, aerial]. With no name they are perfect. `moved_m` is how far each has been put out of place."""
    rng, angles = np.random.default_rng(seed), np.radians(np.arange(360))
    ways = np.column_stack([np.sin(angles), np.cos(angles)]) * math.tau * hz / 299_792_458
    leads = np.exp(np.radians(leads_deg) * (1j * rng.normal(size=8) + rng.normal(size=8) / 3))
    table = load_responses(find_responses(str(name), Path())).volts[1:-1] if name else None
    table = np.exp(1j * ways @ ARRAY.positions_m.T) if table is None else table
    return table * leads * np.exp(1j * ways @ (moved_m / math.sqrt(2) * rng.normal(size=(2, 8))))


def hear(table, bearing_deg, rng, street=0.0, others=()):
    """With twelve scatterers of this power, and any other waves as (bearing, complex size)."""
    waves = [(bearing_deg, 1), *others]
    waves += zip(rng.uniform(0, 360, 12), math.sqrt(street / 12) * np.exp(2j * np.pi * rng.random(12)), strict=True)
    heard = sum(
        size * (table[int(at % 360)] * (1 - at % 1) + table[int(at % 360 + 1) % 360] * (at % 1)) for at, size in waves
    )
    return heard / np.sqrt(np.mean(np.abs(heard) ** 2)) + math.sqrt(NOISE / 2) * rng.normal(size=16).view(complex)


def look(heard, bearing_deg, time_s=0.0, place_m=None, heading_deg=None, trail=0):
    return Look(float(bearing_deg % 360), NOISE, tuple(heard.view(float).tolist()), trail, time_s, place_m, heading_deg)


def drive(table, count=400, seed=0, fox=lambda at_s: (900, -700), straight=False, wild=0.2, street=0.12, **faults):
    """A look every 3 s and 42 m, on streets that turn every few hundred metres.

    The faults are `heading_error_deg`, and `others`, which gives the other waves for a bearing and a heading.
    """
    rng, place, heading_deg, looks = np.random.default_rng(seed), np.zeros(2), 0.0, []
    for number in range(count):
        if not straight:
            turns = rng.random() < 0.12
            heading_deg += rng.normal() * 4 + turns * rng.choice([-90, 90])
        place = place + 42 * np.array([math.sin(math.radians(heading_deg)), math.cos(math.radians(heading_deg))])
        bearing_deg = (math.degrees(math.atan2(*np.subtract(fox(3 * number), place))) - heading_deg) % 360
        others = list(faults.get("others", lambda *_: ())(bearing_deg, heading_deg))
        others += [(bearing_deg + rng.uniform(30, 330), 2 * np.exp(2j * np.pi * rng.random()))] * (rng.random() < wild)
        told_deg = (heading_deg + 1.5 * rng.normal() + faults.get("heading_error_deg", 0)) % 360
        heard = hear(table, bearing_deg, rng, street * 10 ** rng.uniform(-0.35, 0.35), others)
        looks.append(
            look(
                heard,
                bearing_deg,
                3.0 * number,
                tuple((place + 2 * rng.normal(size=2)).tolist()),
                (float(told_deg), 1.5),
            )
        )
    return looks


def standing(table, count=24, seed=0, street=0.0, others=lambda bearing_deg: ()):
    rng = np.random.default_rng(seed)
    bearings_deg = (np.arange(count) + rng.random(count)) * 360 / count
    return [look(hear(table, at, rng, street, others(at)), at, trail=n) for n, at in enumerate(bearings_deg.tolist())]


def on_open_ground(table, band, hz=HZ, step_deg=5):
    """The finder's errors and sigmas all round, where it gives a usable bearing; and the share flagged `multipath`."""
    beamformer, rng, found = Beamformer(ARRAY, hz, band), np.random.default_rng(1), []
    for true_deg in range(0, 360, step_deg):
        phasors = ARRAY.slots_to_aerials.T @ hear(table, true_deg, rng)
        read = beamformer.read(Response(phasors, np.eye(8) * NOISE / 2, NOISE / 2))
        if read and usable(read.flags):
            is_flagged = bool(read.flags) and not read.may_be_array
            found.append((math.remainder(read.bearing_deg - true_deg, 360), read.sigma_deg, is_flagged))
    errors_deg, sigmas_deg, flagged = np.transpose(found)
    return errors_deg, sigmas_deg, flagged.mean()
