"""The process that drives a SoapySDR device through the C library."""

import ctypes
import ctypes.util
import time
from contextlib import ExitStack, suppress
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from .frames import LOSS, SAMPLES, Frame, Frames, Refusal, facts, orders, serve, tuning
from .tuners import WAKING_HZ

_RX = (c_int(1), c_size_t(0))  # the direction, and the channel
_TIMEOUT, _CORRUPTION, _OVERFLOW = -1, -3, -4
_HAS_TIME = 4
_SAMPLE_BYTES = 8
_READ_S = 0.02
_RTL = b"RTLSDR"  # the key of SoapyRTLSDR
_LIBRARIES = ("libSoapySDR.so.0.8", None)  # then whatever the system can find, which is slower


class _Range(ctypes.Structure):
    _fields_ = [("least", c_double), ("most", c_double), ("step", c_double)]


class _Setting(ctypes.Structure):
    _fields_ = [
        ("key", c_char_p), ("texts", c_char_p * 4), ("type", c_int), ("range", _Range),
        ("options", c_size_t), ("lists", c_void_p * 2),
    ]  # fmt: skip


class _Kwargs(ctypes.Structure):
    _fields_ = [("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p))]


def _library() -> ctypes.CDLL:
    for name in _LIBRARIES:
        with suppress(OSError):
            library = ctypes.CDLL(name or ctypes.util.find_library("SoapySDR") or "SoapySDR")
            library.SoapySDR_getABIVersion.restype = library.SoapySDR_errToStr.restype = c_char_p
            library.SoapySDRDevice_lastError.restype = c_char_p
            version = library.SoapySDR_getABIVersion().decode()
            if not version.startswith("0.8"):  # the calls differ between versions
                raise Refusal(f"SoapySDR is version {version}; install 0.8")
            return library
    raise Refusal(
        "SoapySDR is not installed; on Debian or Raspberry Pi OS: sudo apt install libsoapysdr0.8 soapysdr-module-all"
    )


class _Device:
    def __init__(self, arguments: str, stack: ExitStack) -> None:
        self.library = _library()
        self.library.SoapySDRDevice_makeStrArgs.restype = c_void_p
        self._handle = c_void_p(self.library.SoapySDRDevice_makeStrArgs(arguments.encode()))
        if not self._handle:
            raise Refusal(
                f"cannot open it ({self.error()}); check that `SoapySDRUtil --find` lists it, "
                "and that its module is installed (soapysdr-module-all)"
            )
        stack.callback(self.call, "unmake")
        self.is_rtl: bool = self.call("getDriverKey", gives=c_char_p) == _RTL

    def call(self, function: str, *arguments: object, gives: Any = c_int) -> Any:
        entry = getattr(self.library, f"SoapySDRDevice_{function}")
        entry.restype = gives
        return entry(self._handle, *arguments)

    def error(self) -> str:
        return " ".join(self.library.SoapySDRDevice_lastError().decode(errors="replace").split()) or "no reason given"

    def set(self, what: str, function: str, *arguments: object) -> None:
        if self.call(function, *arguments):
            raise Refusal(f"it refused {what} ({self.error()}); `SoapySDRUtil --probe` lists what it takes")

    def listed(self, function: str, kind: Any, *arguments: object) -> list[Any]:
        length = c_size_t()
        found = self.call(function, *arguments, byref(length), gives=POINTER(kind))
        return list(found[: length.value]) if found else []


def work(job: dict[str, Any]) -> Frames:
    with ExitStack() as stack:
        device = _Device(job["device"], stack)
        if "rate_hz" not in job:
            yield _abilities(device, job["device"])
            return
        gain_db = _tune(device, job, stack)
        rate_hz = device.call("getSampleRate", *_RX, gives=c_double)
        tuned_hz = device.call("getFrequency", *_RX, gives=c_double)
        yield facts(rate_hz=rate_hz, tuned_hz=tuned_hz, gain_db=gain_db)
        stream = c_void_p(
            device.call("setupStream", _RX[0], b"CF32", (c_size_t * 1)(0), c_size_t(1), None, gives=c_void_p)
        )
        if not stream:
            raise Refusal(f"it gives no stream ({device.error()}); check that driver= names a receiver")
        stack.callback(device.call, "closeStream", stream)
        device.set("to start", "activateStream", stream, c_int(0), c_longlong(0), c_size_t(0))
        stack.callback(device.call, "deactivateStream", stream, c_int(0), c_longlong(0))
        yield from _samples(device, stream, rate_hz)


def _abilities(device: _Device, arguments: str) -> Frame:
    def ranges(function: str) -> list[tuple[float, float]]:
        return [(span.least, span.most) for span in device.listed(function, _Range, *_RX)]

    gains = device.call("getGainRange", *_RX, gives=_Range)
    # Every driver has its own name for the bias tee: biastee, bias_tx, biasT_ctrl, ...
    keys = [setting.key.decode() for setting in device.listed("getSettingInfo", _Setting)]
    return facts(
        channels=device.call("getNumChannels", _RX[0], gives=c_size_t),
        rates_hz=ranges("getSampleRateRange"),
        frequencies_hz=ranges("getFrequencyRange"),
        gains_db=(gains.least, gains.most),
        automatic_gain=device.call("hasGainMode", *_RX, gives=c_bool),
        antennas=[name.decode() for name in device.listed("listAntennas", c_char_p, *_RX)],
        bias_key=next((key for key in keys if "bias" in key.lower()), None),
        rtl_product=_product(device.library, arguments) if device.is_rtl else None,
    )


def _product(library: ctypes.CDLL, arguments: str) -> str:
    """The name on USB of the first device that the arguments fit, which is the one that they open."""
    library.SoapySDRDevice_enumerateStrArgs.restype = POINTER(_Kwargs)
    count = c_size_t()
    found = library.SoapySDRDevice_enumerateStrArgs(arguments.encode(), byref(count))
    keys = {found[0].keys[n]: found[0].values[n] for n in range(found[0].size)} if count.value else {}
    return str(keys.get(b"product", b"").decode(errors="replace"))


def _tune(device: _Device, job: dict[str, Any], stack: ExitStack) -> float | None:
    """Gives the gain, as `_set_gain` does."""
    if job["antenna"]:
        device.set("the antenna", "setAntenna", *_RX, job["antenna"].encode())
    if device.is_rtl:
        device.call("setFrequency", *_RX, c_double(WAKING_HZ), None)
    device.set("the sample rate", "setSampleRate", *_RX, c_double(job["rate_hz"]))
    with tuning():
        device.set("the frequency", "setFrequency", *_RX, c_double(job["tuned_hz"]), None)
    gain_db = _set_gain(device, job["gain_db"], job["sets_gain"])
    if job["bias_key"]:
        stack.callback(device.call, "writeSetting", job["bias_key"].encode(), b"false")
        device.set("the bias tee", "writeSetting", job["bias_key"].encode(), b"true")
    return gain_db


def _set_gain(device: _Device, ordered_db: float | None, sets_gain: bool, was_fixed: bool = False) -> float | None:
    """None is the device's own control. Gives the gain that it took, if that is known."""
    if (ordered_db is None or not was_fixed) and device.call("hasGainMode", *_RX, gives=c_bool):
        device.set("the gain", "setGainMode", *_RX, c_bool(ordered_db is None))
    gain_db = ordered_db if sets_gain else None
    if gain_db is not None:
        device.set("the gain", "setGain", *_RX, c_double(gain_db))
        if device.listed("listGains", c_char_p, *_RX):  # the library adds these up, so without them it would say 0
            gain_db = round(device.call("getGain", *_RX, gives=c_double), 2)
    return gain_db


def _change_gain(device: _Device, order: dict[str, Any]) -> Frame:
    """A refusal does not stop the samples."""
    try:
        return facts(gain_db=_set_gain(device, order["gain_db"], order["sets_gain"], order["was_fixed"]))
    except Refusal:
        return facts(gain_db=None, refused=device.error())


def _samples(device: _Device, stream: c_void_p, rate_hz: float) -> Frames:
    most = max(1 << 12, round(_READ_S * rate_hz))
    buffer = ctypes.create_string_buffer(most * _SAMPLE_BYTES)
    buffers, flags, time_ns = (c_void_p * 1)(ctypes.addressof(buffer)), c_int(), c_longlong()
    last_ns, due_ns = None, 0.0
    while True:
        if orders:
            yield _change_gain(device, orders.popleft())
        flags.value = 0
        count = device.call(
            "readStream", stream, buffers, c_size_t(most), byref(flags), byref(time_ns), c_long(100_000)
        )
        if count > 0:
            # Some drivers show a loss only in their time stamps. Others give one stamp to several reads.
            # SoapyRTLSDR's run twice too fast in some versions, and show no loss that it does not also report.
            stamp_ns = time_ns.value if flags.value & _HAS_TIME and not device.is_rtl else None
            if stamp_ns is not None and last_ns is not None and stamp_ns - last_ns > due_ns + 1 + 0.75e9 / rate_hz:
                yield LOSS, b""
            if stamp_ns not in (None, last_ns):
                last_ns, due_ns = stamp_ns, 0.0
            due_ns += count * 1e9 / rate_hz
            yield SAMPLES, ctypes.string_at(buffer, count * _SAMPLE_BYTES)
        elif count in (_OVERFLOW, _CORRUPTION):
            last_ns = None
            yield LOSS, b""
        elif count in (0, _TIMEOUT):
            time.sleep(0.001)  # some return at once
        else:
            reason = device.library.SoapySDR_errToStr(count).decode()
            raise Refusal(f"reading failed ({reason}); check the cable and the power supply")


if __name__ == "__main__":
    serve(work)
