"""A name for a station that was given none. Other programs tell stations apart by it, and remember it."""

import hashlib
import platform
import re
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

_DIGITS = 6  # short enough for a callsign; two of ten stations share a name once in 370,000 hunts
# A board's serial number comes first, since Raspberry Pis that run copies of one card share everything else.
_NUMBERS = ("sys/firmware/devicetree/base/serial-number", "etc/machine-id", "var/lib/dbus/machine-id")
_ANSWER_S = 5.0


def own_name(*receiver: object) -> str:
    """The same whenever this computer runs this receiver. It is too short a hash to give either away."""
    digest = hashlib.sha256(repr(("cdf station", _computer(), *receiver)).encode()).hexdigest()
    return f"cdf-{digest[:_DIGITS]}"


@cache
def _computer() -> str:
    """The host's name is the last resort, since a network may change it."""
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "win32":
            import winreg

            access = winreg.KEY_READ | winreg.KEY_WOW64_64KEY
            with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"SOFTWARE\Microsoft\Cryptography", 0, access) as key:
                return str(winreg.QueryValueEx(key, "MachineGuid")[0])
        elif sys.platform == "darwin":
            command = ["/usr/sbin/ioreg", "-rd1", "-c", "IOPlatformExpertDevice"]
            listing = subprocess.run(command, capture_output=True, timeout=_ANSWER_S, check=True).stdout
            if found := re.search(rb'"IOPlatformUUID" = "([\w-]+)"', listing):
                return found[1].decode()
    return linux_identity(Path("/")) or platform.node()


def linux_identity(root: Path) -> str:
    """With the host's name as it is stored, which parts computers that were cloned and then renamed."""

    def text(name: str) -> str:
        with suppress(OSError):
            return (root / name).read_text("ascii", "replace").strip("\0 \n")
        return ""

    number = next((found for found in map(text, _NUMBERS) if found.strip("0")), "")
    return number and f"{number} {text('etc/hostname')}"
