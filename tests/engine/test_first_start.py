"""The first start compiles what the chain needs, and shows how far it has got."""

import subprocess
import sys

import pytest

from cdf.cli import options
from cdf.engine import preparing
from cdf.engine.preparing import LOOP_LIST
from support import ROOT


def test_the_list_of_loops_is_what_the_chain_calls(tmp_path):
    subprocess.run([sys.executable, ROOT / "tests/engine/loop_list.py", tmp_path / "called"], check=True)
    called, listed = (set(path.read_text("utf-8").splitlines()) for path in (tmp_path / "called", LOOP_LIST))
    assert called and listed == called, "write the list again with `python tests/engine/loop_list.py`"


@pytest.mark.parametrize(
    ("shares", "is_terminal", "is_shown"), [((0, 0.4), True, True), ((), True, False), ((0, 0.4), False, False)]
)
def test_a_terminal_shows_the_preparing_if_there_is_any(shares, is_terminal, is_shown, capsys, monkeypatch):
    monkeypatch.setattr(preparing, "preparing", lambda: (share for share in shares))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    options.prepare()
    printed, said = capsys.readouterr()
    assert not printed
    assert (preparing.PREPARING in said and "40%" in said) if is_shown else not said
