"""The build guides' own commands, through the radios' real programs and stand-in radios."""

import csv
import re

import pytest

import support
from cdf.array.geometry import load_array
from cdf.cli import main
from stand_ins import CHANNEL_HZ, STAR, TRUE_DEG, plug_in_dongle, plug_in_hackrf


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Saves a guide's array file, and gives a function that runs one of its commands on the stand-in's signal."""

    def start(build, preset):
        guide = (support.ROOT / f"docs/guides/build-{build}.md").read_text(encoding="utf-8")
        monkeypatch.chdir(tmp_path)
        (tmp_path / "mine.toml").write_text(re.search(r"```toml\n(.*?)```", guide, re.DOTALL)[1])
        assert load_array("mine.toml") == load_array(preset)

        def run(command, *more):
            line = re.findall(rf"^cdf ({command} [^#\n]*)", guide, re.MULTILINE)[-1]
            line = line.replace("145.5M", str(CHANNEL_HZ)).replace("--bearing 60", f"--bearing {TRUE_DEG}")
            assert main([*line.replace("gui", "log").split(), *more]) == 0
            return capsys.readouterr().out

        return run

    return start


def assert_calibrated_bearings(run):
    run("calibrate", "--duration", "0.5")
    rows = csv.DictReader(run("gui", "--duration", "0.5", "--format", "csv").splitlines())
    trusted_deg = [float(row["bearing_deg"]) for row in rows if not row["flags"]]
    assert trusted_deg and trusted_deg == pytest.approx([TRUE_DEG] * len(trusted_deg), abs=1)


def test_the_pico_guide(follow, tmp_path, monkeypatch):
    run = follow("pico-rtlsdr", "pico-star")
    plug_in_dongle(tmp_path, monkeypatch).set(**STAR)
    assert "PE42482" in run("firmware")
    assert run("doctor", "--duration", "0.5").endswith("No fault found.\n")
    assert_calibrated_bearings(run)


def test_the_opera_cake_guide_finds_a_delay_of_more_than_a_slot(follow, tmp_path, monkeypatch):
    run = follow("hackrf-operacake", "hackrf-operacake")
    plug_in_hackrf(tmp_path, monkeypatch).set(free_dwell_s=0, delay_samples=281)
    line = re.findall(r"offset_samples = [\d.]*\d", run("doctor", "--duration", "0.3"))[-1]
    assert float(line.split()[-1]) == pytest.approx(281, abs=2)
    with (tmp_path / "mine.toml").open("a") as file:
        print(line, file=file)
    assert run("doctor", "--duration", "0.3").endswith("No fault found.\n")
    assert_calibrated_bearings(run)
