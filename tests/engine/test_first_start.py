"""The first start compiles what the chain needs, and shows how far it has got."""

import subprocess
import sys

from cdf.engine.preparing import LOOP_LIST
from support import ROOT


def test_the_list_of_loops_is_what_the_chain_calls(tmp_path):
    subprocess.run([sys.executable, ROOT / "tests/helpers/loop_list.py", tmp_path / "called"], check=True)
    called, listed = (set(path.read_text("utf-8").splitlines()) for path in (tmp_path / "called", LOOP_LIST))
    assert called and listed == called, "write the list again with `python tests/helpers/loop_list.py`"
