#!/usr/bin/env python3
"""Set up cdf in .venv beside this file, if need be, and run it.

python3 run.py              the console on the demo
python3 run.py test         the tests; further words go to pytest
python3 run.py lint         ruff, mypy and the rules on imports
python3 run.py web hunt     the page for a phone, on a simulated hunt
python3 run.py log demo     or any other cdf command
"""

import hashlib
import importlib.util
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
SYSTEMS = ("linux", "win32", "darwin")
TOO_FEW_BITS = (
    "cdf needs a 64-bit Python, and this one is 32-bit: numba and Qt, which cdf uses, are not made for it.\n"
    "On a Raspberry Pi 3, 4, 5 or Zero 2, install the 64-bit Raspberry Pi OS. Elsewhere, install a 64-bit Python."
)


def succeeds(*command: str) -> bool:
    """Set-up talks on standard error, since standard output may be someone's log."""
    return subprocess.call(command, stdout=sys.stderr) == 0


def install(extra: str) -> bool:
    """Install the project with one extra, unless that was done for this pyproject.toml in this folder."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed-{extra}"
    if stamp.exists() and stamp.read_text() == wanted and Path(PYTHON).exists():
        return True
    print(f"Installing cdf[{extra}] into {VENV} ...", file=sys.stderr)
    # Debian's Python cannot put pip in a new environment, but the system's pip can fill one from outside.
    own_pip = importlib.util.find_spec("ensurepip") is not None
    if not own_pip and importlib.util.find_spec("pip") is None:
        sys.exit("This Python has no pip. On Debian or Raspberry Pi OS: sudo apt install python3-venv")
    made = VENV / "made"
    if not (made.exists() and Path(PYTHON).exists()):
        if not succeeds(sys.executable, "-m", "venv", "--clear", str(VENV), *([] if own_pip else ["--without-pip"])):
            sys.exit(f"Cannot create {VENV}. On Debian or Raspberry Pi OS: sudo apt install python3-venv")
        made.touch()
    pip = [PYTHON, "-m", "pip"] if any(VENV.glob("*/pip*")) else [sys.executable, "-m", "pip", "--python", PYTHON]
    target = f"{ROOT}[{extra}]"
    # The newest numba has no wheel for an Intel Mac, and compiling it would fail; an older wheel serves.
    if not succeeds(*pip, "install", "--quiet", "--disable-pip-version-check", "--prefer-binary", "--editable", target):
        return False
    stamp.write_text(wanted)
    return True


def require(*extras: str) -> None:
    if not all(map(install, extras)):
        sys.exit("The installation failed; pip's message is above.")


def main(words: list[str]) -> int:
    if sys.maxsize < 2**32:
        sys.exit(TOO_FEW_BITS)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("cdf needs Python 3.11 or later.")
    command = words[0] if words else "gui"
    if command == "lint":
        require("gui", "web", "lint")
        checks = [["ruff", "check", "."], ["ruff", "format", "--check", "."]]
        checks += [["mypy", "--platform", each, "--cache-dir", f".mypy_cache/{each}"] for each in SYSTEMS]
        commands = [[PYTHON, "-m", *check] for check in checks] + [[str(Path(PYTHON).with_name("lint-imports"))]]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return max(pool.map(lambda command: subprocess.call(command, cwd=ROOT), commands))
    if command == "test":
        require("rtlsdr", "web", "test")
        if not install("gui"):
            print("Qt is not available here, so the console's tests will be skipped.", file=sys.stderr)
        workers = min((os.cpu_count() or 1) + 1, 4)  # one spare, since many tests wait on a radio in real time
        return subprocess.call([PYTHON, "-m", "pytest", f"--numprocesses={workers}", *words[1:]], cwd=ROOT)
    require("rtlsdr", *[command] * (command in ("gui", "web")))
    if os.name == "nt":
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches cdf too, which needs time to finish its logs
        return subprocess.call([PYTHON, "-m", "cdf", *words])
    os.execv(PYTHON, [PYTHON, "-m", "cdf", *words])  # so that signals reach cdf itself


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
