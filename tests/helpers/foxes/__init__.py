"""Bearings of made-up hunts, worked out on a flat map, with none of the product's geometry."""

import math

import numpy as np

import cdf

MIDDLE = 50.0, 8.0
_M_PER_DEG = np.array([111_229.0, 71_696.0])  # of latitude and of longitude, there


def degrees(north_east_m):
    return tuple((MIDDLE + north_east_m / _M_PER_DEG).tolist())


def away_m(fix, north_east_m):
    return math.dist(np.subtract((fix.latitude_deg, fix.longitude_deg), MIDDLE) * _M_PER_DEG, north_east_m)


def taken(from_m, to_m, error_deg=0.0, at_s=0.0, sigma_deg=3.0, **more):
    north_m, east_m = np.subtract(to_m, from_m)
    latitude_deg, longitude_deg = degrees(np.asarray(from_m))
    fields = {"time": None, "duration_s": 0.1, "frequency_hz": 145.5e6, "elevation_deg": None, "snr_db": 20.0}
    fields |= {"method": "ml", "flags": (), "latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
    bearing_deg = float(math.degrees(math.atan2(east_m, north_m)) + error_deg) % 360
    return cdf.Bearing(offset_s=at_s, bearing_deg=bearing_deg, sigma_deg=sigma_deg, **fields | more)


def road(rng, looks, step_m=42.0):
    """Each place and heading. It turns at corners, and back towards the middle when it has strayed."""
    at_m, way = rng.uniform(-900, 900, 2), rng.uniform(0, math.tau)
    for look in range(looks):
        if look % 9 == 0:
            ways = way + np.array([0, 1, -1]) * math.pi / 2
            inward = -(at_m @ [np.cos(ways), np.sin(ways)])
            way = ways[inward.argmax()] if np.abs(at_m).max() > 900 else rng.choice(ways)
        at_m = at_m + step_m * np.array([math.cos(way), math.sin(way)])
        yield at_m, math.degrees(way) % 360


def drive(rng, foxes=1, looks=150, turn_s=15.0, buildings=0, wild=0.2, roof_deg=3.0, in_order=True, noise_deg=4):
    """The transmitters' places, and a look every 3 s. Each building outshines them, mostly, for 500 m of the road."""
    places_m = []
    while len(places_m) < foxes:
        place_m = rng.uniform(-800, 800, 2)
        places_m += [place_m] * all(math.dist(place_m, other_m) > 400 for other_m in places_m)
    track = list(road(rng, looks))
    walls = [(first, track[first + 6][0] + rng.normal(0, 150, 2)) for first in rng.integers(looks - 12, size=buildings)]
    turns = np.arange(looks) % foxes if in_order else rng.integers(foxes, size=looks)
    askew_deg, ripple_deg, began_s, found = rng.normal(0, 1.5), rng.normal(0, roof_deg, 12), rng.uniform(0, turn_s), []
    for look, (at_m, heading_deg) in enumerate(track):
        seen_m = places_m[turns[int((began_s + 3 * look) / turn_s)]]
        seen_m = next((wall_m for first, wall_m in walls if 0 <= look - first < 12 and rng.random() < 0.8), seen_m)
        relative_deg, sigma_deg = taken(at_m, seen_m).bearing_deg - heading_deg, noise_deg * rng.uniform(0.5, 1.5)
        error_deg = rng.uniform(0, 360) if rng.random() < wild else rng.normal(askew_deg, sigma_deg)
        error_deg += np.interp(relative_deg, np.arange(0, 360, 30), ripple_deg, period=360)
        found.append(taken(at_m, seen_m, error_deg, 3.0 * look, sigma_deg, heading_deg=heading_deg))
    return places_m, found
