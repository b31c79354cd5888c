"""Writes the list of loops that a first start compiles, from what the demo calls.

.venv/bin/python tests/engine/loop_list.py [FILE]
"""

import io
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

from cdf.cli import main
from cdf.engine.preparing import LOOP_LIST
from cdf.numeric.compiling.loop import Loop
from cdf.numeric.compiling.signatures import line_of

RUNS = ("log demo --duration 0.3", "log demo --duration 0.3 --band all --frequency 121.5M")


def called():
    with patch("cdf.numeric.compiling.ahead.compile_ahead", return_value=()), redirect_stdout(io.StringIO()):
        for run in RUNS:
            assert main(run.split()) == 0
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("cdf.")]
    loops = {value for module in modules for value in vars(module).values() if isinstance(value, Loop)}
    return sorted(line_of(loop, signature) for loop in loops for signature in loop.signatures)


if __name__ == "__main__":
    Path(sys.argv[1] if sys.argv[1:] else LOOP_LIST).write_text("".join(f"{line}\n" for line in called()), "utf-8")
