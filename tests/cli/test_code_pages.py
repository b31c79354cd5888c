"""On Windows, output that is sent to a file or a pipe is in a code page, which lacks most Greek letters and signs."""

import io
import sys
from contextlib import suppress

import pytest

from cdf.cli import _COMMANDS, main
from support import ROOT

FOXHUNT = str(ROOT / "recordings/foxhunt")
RUNS = [
    ["design", "--band", "144-146M"],
    ["doctor", FOXHUNT, "--duration", "0.3"],
    ["calibrate", FOXHUNT, "--bearing", "312", "--duration", "0.3", "--output", "made.json"],
    ["firmware", "--array", "pico-star"],
    *([command, "--help"] for command in _COMMANDS),
]


@pytest.mark.parametrize("code_page", ["cp1252", "cp1251", "cp932"])
def test_every_command_prints_with_no_letter_lost(code_page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for words in RUNS:
        monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), code_page, write_through=True))
        with suppress(SystemExit):
            assert main(words) == 0
        printed = out.buffer.getvalue().decode(code_page)
        assert len(printed) > 50
        assert "?" not in printed, words
