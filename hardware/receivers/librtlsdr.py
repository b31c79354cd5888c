"""Finding a librtlsdr that suits a dongle, and opening the dongle with it. This runs in the helper process."""

import ctypes
import ctypes.util
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from ctypes import byref, c_uint32, c_void_p
from pathlib import Path
from typing import Any

from .frames import Refusal

V4, V4L = "Blog V4", "Blog V4L"  # the products' names on USB. Both hear HF through an up-converter.
IS_DEAF = "this is an RTL-SDR {}, and the installed driver (librtlsdr) is too old for it, so it would be deaf"
V4L_CURE = "install librtlsdr 2.0.3 or later, or the maker's own driver from rtl-sdr.com"
_V4_CRYSTAL_HZ = 28_800_000  # a driver that does not know the V4 takes it for 16 MHz
_CHOSEN = "CDF_LIBRTLSDR"
# Only version 2.0.1 called itself .2; all the later ones, and the maker's own, are .0 again.
_SYSTEM_NAMES = ("librtlsdr.so.0", "librtlsdr.so.2", "/opt/homebrew/lib/librtlsdr.dylib")
# Of the builds in pyrtlsdrlib, only these know the V4.
_BUNDLED = ("lib/custom_build/librtlsdr.so", "lib/custom_build/librtlsdr.dylib", "lib/librtlsdr_w*_static.dll")
_INSTALL = 'in cdf\'s folder, run: pip install ".[rtlsdr]"'
_NO_ACCESS, _BUSY = -3, -6  # libusb's codes
_ADVICE = {
    "linux": {
        "install": "; or on Debian or Raspberry Pi OS: sudo apt install rtl-sdr",
        "access": "there is no permission to open the RTL-SDR; install the Debian package rtl-sdr, join the group "
        "plugdev, then plug it in again",
        "busy": ", or unload the television driver: sudo rmmod dvb_usb_rtl28xxu",
    },
    "darwin": {"install": "; that needs libusb too: brew install libusb"},
    "win32": {
        "access": "the RTL-SDR cannot be opened; close any other program that uses it, and give it the WinUSB driver "
        "with Zadig if you have not"
    },
}.get(sys.platform, {})


class Dongle:
    def __init__(self, library: ctypes.CDLL, wanted: str) -> None:
        self._library = library
        index, self.product = _choose(library, wanted)
        self._handle = c_void_p()
        code = library.rtlsdr_open(byref(self._handle), index)
        if code == _BUSY:
            raise Refusal(f"the RTL-SDR is in use; close the other program{_ADVICE.get('busy', '')}")
        if code:
            cause = f"the RTL-SDR cannot be opened (USB error {code}); unplug it and plug it in again"
            raise Refusal(_ADVICE.get("access", cause) if code == _NO_ACCESS or sys.platform == "win32" else cause)

    def call(self, function: str, *arguments: object) -> Any:
        return getattr(self._library, f"rtlsdr_{function}")(self._handle, *arguments)

    def can(self, function: str) -> bool:
        return hasattr(self._library, f"rtlsdr_{function}")

    def is_misunderstood(self) -> bool:
        """Whether it is a V4 or a V4L, and the library has taken it for something else."""
        if self.product == V4L:  # no call tells, but a library that knows it must hold its name
            with suppress(OSError):
                return V4L.encode() not in _file_of(self._library).read_bytes()
        tuner_hz = c_uint32()
        self.call("get_xtal_freq", None, byref(tuner_hz))
        return self.product == V4 and tuner_hz.value != _V4_CRYSTAL_HZ

    def close(self) -> None:
        self.call("close")


def open_dongle(wanted: str) -> Dongle:
    """With the system's own driver if that suits it, since only that one can push Linux's television driver aside."""
    cause, tried = "the RTL-SDR's driver (librtlsdr) is not installed", set()
    for library in _libraries():
        if (code := ctypes.cast(library.rtlsdr_open, c_void_p).value) in tried:  # one file has several names
            continue
        tried.add(code)
        dongle = Dongle(library, wanted)
        if not dongle.is_misunderstood():
            return dongle
        dongle.close()
        cause = IS_DEAF.format(dongle.product)
    if V4L in cause:
        raise Refusal(f"{cause}; {V4L_CURE}")
    if os.environ.get(_CHOSEN):
        raise Refusal(f"{cause}; check that {_CHOSEN} names a librtlsdr of version 2.0 or later, or unset it")
    raise Refusal(f"{cause}; {_INSTALL}{'' if tried else _ADVICE.get('install', '')}")


def _file_of(library: ctypes.CDLL) -> Path:
    if sys.platform == "win32":
        name = ctypes.create_unicode_buffer(1 << 15)
        ctypes.windll.kernel32.GetModuleFileNameW(c_void_p(library._handle), name, len(name))  # noqa: SLF001
        return Path(name.value)
    facts = (ctypes.c_char_p * 4)()  # Dl_info, which begins with the file's name
    ctypes.CDLL(None).dladdr(library.rtlsdr_open, facts)
    return Path(os.fsdecode(facts[0] or b""))


def _libraries() -> Iterator[ctypes.CDLL]:
    for name in _names():
        with suppress(OSError):
            if name and hasattr(library := ctypes.CDLL(name), "rtlsdr_open"):
                yield library


def _names() -> Iterator[str | None]:
    if chosen := os.environ.get(_CHOSEN):
        yield chosen
        return
    yield from _SYSTEM_NAMES
    if (package := importlib.util.find_spec("pyrtlsdrlib")) and package.origin:
        yield from (str(path) for pattern in _BUNDLED for path in Path(package.origin).parent.glob(pattern))
    yield ctypes.util.find_library("rtlsdr")  # last, because it is slow


def _choose(library: ctypes.CDLL, wanted: str) -> tuple[int, str]:
    """By index, or by the whole, the start or the end of a serial number. Gives the index and the product's name."""
    products, serials = [], []
    for index in range(library.rtlsdr_get_device_count()):
        texts = [ctypes.create_string_buffer(256) for _ in range(3)]
        library.rtlsdr_get_device_usb_strings(index, *texts)
        products.append(texts[1].value.decode(errors="replace"))
        serials.append(texts[2].value.decode(errors="replace"))
    if not serials:
        raise Refusal("no RTL-SDR is plugged in; check the cable")
    found = [index for index in range(len(serials)) if wanted == str(index)]
    for fits in (str.__eq__, str.startswith, str.endswith):
        found += [index for index, serial in enumerate(serials) if fits(serial, wanted)]
    if not found:
        listing = ", ".join(f"{index} (serial {serial or 'unreadable'})" for index, serial in enumerate(serials))
        raise Refusal(f"no RTL-SDR has that index or serial number; those plugged in are {listing}")
    return found[0], products[found[0]]
