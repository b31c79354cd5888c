"""The small inputs in ../shared/cases, each run as its README says."""

import json
import re

import pytest

from support import run_cdf, shared


def log(*words):
    done = run_cdf("log", *words, "--format", "jsonl", cwd=shared("cases"))
    assert done.returncode == 0
    return list(map(json.loads, done.stdout.splitlines())), done.stderr


@pytest.mark.parametrize(
    ("words", "within_deg"),
    [(["neighbour-50k.toml", "--frequency", "145.5M"], 0.5), (["tag-short.toml"], 2), (["tag-weak.toml"], 5)],
)
def test_a_true_unflagged_bearing_from_each_window_or_pulse(words, within_deg):
    found = [(record["bearing_deg"], record["flags"]) for record in log(*words)[0]]
    assert found == [(pytest.approx(73, abs=within_deg), [])] * 3


def test_a_tag_beside_the_channel_is_named():
    found, said = log("tag-off-channel.toml")
    assert found == []
    assert float(re.search(r"signal at (\S+) MHz", said)[1]) == pytest.approx(150.1095, abs=3e-4)


def test_the_level_and_the_snr_follow_a_rise_of_25_db():
    first, *_, last = log("level.toml")[0]
    assert last["level_dbfs"] == pytest.approx(-12, abs=0.3)  # the scene's level at its busiest
    assert [last[name] - first[name] for name in ("level_dbfs", "snr_db")] == pytest.approx([25, 25], abs=1.5)
