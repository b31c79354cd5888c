"""run.py, without installing anything."""

import runpy
import sys

import pytest

from support import ROOT


def test_a_32_bit_python_is_told_why_before_anything_is_installed(monkeypatch):
    monkeypatch.setattr(sys, "maxsize", 2**31 - 1)
    main = runpy.run_path(str(ROOT / "run.py"))["main"]
    main.__globals__["install"] = None
    with pytest.raises(SystemExit, match="64-bit Raspberry Pi OS"):
        main(["log", "demo"])


def test_wheels_are_preferred_and_a_second_run_installs_nothing(tmp_path):
    install, commands = runpy.run_path(str(ROOT / "run.py"))["install"], []
    (python := tmp_path / "python").touch()
    install.__globals__.update(VENV=tmp_path, PYTHON=str(python), succeeds=lambda *words: not commands.append(words))
    assert install("rtlsdr") and install("rtlsdr")
    (pip,) = [words for words in commands if "install" in words]
    assert "--prefer-binary" in pip
    assert pip[-1].endswith("[rtlsdr]")
