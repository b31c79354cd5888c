"""Where the released versions' files are, and how nearly today's results must match theirs."""

import json
import math
import re
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parent
FIRST, SECOND = RELEASES = (FOLDER / "1085720", FOLDER / "43e4ab7")


def each_release(*values):
    return pytest.mark.parametrize("release", values or RELEASES, ids=lambda release: release.name)


def lines_of(text):
    return list(map(json.loads, text.splitlines()))


def leeway(old):
    """How far another estimator, as good as the released one, may move each measured field of this record."""
    bearing_deg = max(old["sigma_deg"], 0.2)  # the calibrations turn the bearings by 2° and more
    width_hz = old.get("bandwidth_hz") or 0
    return {
        "bearing_deg": bearing_deg,
        "relative_deg": bearing_deg,
        "sigma_deg": max(0.3 * old["sigma_deg"], 0.1),
        "elevation_deg": 3.5,  # it is given only when known as well as this
        "reflection_deg": 5.0,
        "snr_db": 2.0 if "level_dbfs" in old else math.inf,  # 1085720 gave a strong signal far too little
        "level_dbfs": 1.0,
        "bandwidth_hz": max(0.3 * width_hz, 1500),  # a bare carrier is as wide as the bins that it is measured in
        "frequency_hz": max(0.1 * width_hz, 500) if old.get("signal") else 0,
    }


def assert_same(records, released):
    """Fields, their order, their types and all that is not measured are exact. Signals may be numbered otherwise."""
    assert len(records) == len(released) > 0
    for new, old in zip(records, released, strict=True):
        assert list(new)[: len(old)] == list(old)
        within = leeway(old)
        for name, value in old.items():
            assert type(new[name]) is type(value), name
            if name != "signal":
                near = pytest.approx(value, abs=within[name]) if name in within and value is not None else value
                assert new[name] == near, name
    pairs = {(new["signal"], old["signal"]) for new, old in zip(records, released, strict=True) if "signal" in old}
    assert len(pairs) == len({new for new, _ in pairs}) == len({old for _, old in pairs})


def holds(new, old):
    """Whether a JSON document has all that an older one had."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old)


def words_and_numbers(text):
    parts = re.split(r"(-?\d+(?:\.\d+)?)", text)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]
