"""The process that drives a local RTL-SDR through librtlsdr, in the same way on every system."""

import ctypes
import queue
import threading
from contextlib import ExitStack, closing, suppress
from ctypes import c_int, c_uint32, c_void_p
from typing import Any

from .frames import LOSS, SAMPLES, Frame, Frames, Refusal, facts, orders, serve, tuning
from .librtlsdr import V4, V4L, Dongle, open_dongle
from .tuners import DIRECT_INPUT, LOWEST_TUNED_HZ, R820T, R828D, WAKING_HZ

_BUFFER_S = 0.02
_USB_BLOCK_BYTES = 16384
_USB_BUFFERS = 32  # so this process may be kept waiting for over half a second
_MOST_UNSENT = 150  # buffers, which is 3 s
_POLL_S = 0.05
_Callback = ctypes.CFUNCTYPE(None, c_void_p, c_uint32, c_void_p)


def _work(job: dict[str, Any]) -> Frames:
    with closing(open_dongle(job["device"])) as dongle, ExitStack() as stack:
        dongle.call("set_center_freq", c_uint32(WAKING_HZ))
        if dongle.call("set_sample_rate", c_uint32(job["rate_hz"])):
            raise Refusal("this RTL-SDR refused the rate; try --sample-rate 1.024M")
        if job["ppm"] and dongle.call("set_freq_correction", job["ppm"]):
            raise Refusal("this RTL-SDR refused the correction; check --ppm")
        if job["bias_tee"]:  # it stays as it is left, so it must be turned off again
            stack.callback(dongle.call, "set_bias_tee", 0)
            dongle.call("set_bias_tee", 1)
        yield _tune(dongle, job)
        stream = stack.enter_context(closing(_Stream(dongle, job["rate_hz"])))
        while stream.is_alive():
            if orders:
                was_fixed, order = job["gain_db"] is not None, orders.popleft()
                job |= order
                done = _tune(dongle, job) if "step" in order else facts(**_set_gain(dongle, job["gain_db"], was_fixed))
                stream.frames.put(done)  # behind the samples from before it
            with suppress(queue.Empty):
                yield stream.frames.get(timeout=_POLL_S)
        raise Refusal("the RTL-SDR stopped sending; check the cable and the power supply")


def _tune(dongle: Dongle, job: dict[str, Any]) -> Frame:
    tuner, tuned_hz = dongle.call("get_tuner_type"), job["tuned_hz"]
    is_below = tuner in (R820T, R828D) and tuned_hz < LOWEST_TUNED_HZ and dongle.product not in (V4, V4L)
    is_direct = is_below and tuner == R820T
    if is_direct != bool(dongle.call("get_direct_sampling")):
        dongle.call("set_direct_sampling", DIRECT_INPUT * is_direct)
    with tuning():
        if is_below != is_direct or dongle.call("set_center_freq", c_uint32(tuned_hz)):
            raise Refusal("this RTL-SDR cannot tune there; check --frequency against its range")
        if not is_direct and dongle.can("is_tuner_PLL_locked") and dongle.call("is_tuner_PLL_locked") == 1:
            print("PLL not locked", flush=True)  # on Windows, what the driver itself prints may be held back
    return facts(tuned_hz=tuned_hz, step=job["step"], is_direct=is_direct, **_set_gain(dongle, job["gain_db"]))


def _set_gain(dongle: Dongle, ordered_db: float | None, was_fixed: bool = False) -> dict[str, Any]:
    """The mode is set only if it must be, since that puts an R820T at its lowest gain for a moment."""
    if dongle.call("get_direct_sampling"):  # which has no gain to set
        return {"ordered_db": ordered_db, "gain_db": None, "gains_db": []}
    steps = (c_int * max(1, dongle.call("get_tuner_gains", None)))()  # in tenths of a dB
    dongle.call("get_tuner_gains", steps)
    tenths = None if ordered_db is None else min(steps, key=lambda step: abs(step - 10 * ordered_db))
    failed = (tenths is None or not was_fixed) and dongle.call("set_tuner_gain_mode", int(tenths is not None))
    if failed or (tenths is not None and dongle.call("set_tuner_gain", tenths)):
        raise Refusal("this RTL-SDR refused the gain; try --gain auto")
    gains_db = sorted(step / 10 for step in steps) if len(steps) > 1 else []
    return {"ordered_db": ordered_db, "gain_db": None if tenths is None else tenths / 10, "gains_db": gains_db}


class _Stream(threading.Thread):
    """The library keeps the thread that reads for as long as the samples flow."""

    def __init__(self, dongle: Dongle, rate_hz: int) -> None:
        super().__init__(daemon=True)
        self.frames: queue.SimpleQueue[Frame] = queue.SimpleQueue()
        self._dongle = dongle
        self._buffer_bytes = _USB_BLOCK_BYTES * max(1, round(2 * rate_hz * _BUFFER_S / _USB_BLOCK_BYTES))
        self._has_lost = False
        dongle.call("reset_buffer")
        self.start()

    def run(self) -> None:
        self._dongle.call("read_async", _Callback(self._take), None, _USB_BUFFERS, self._buffer_bytes)

    def _take(self, address: int, length: int, _: int) -> None:
        if self.frames.qsize() >= _MOST_UNSENT:
            self._has_lost = True
            return
        if self._has_lost:
            self._has_lost = False
            self.frames.put((LOSS, b""))
        self.frames.put((SAMPLES, ctypes.string_at(address, length)))

    def close(self) -> None:
        while self.is_alive():  # a stream that is still starting does not hear the first call
            self._dongle.call("cancel_async")
            self.join(_POLL_S)


if __name__ == "__main__":
    serve(_work)
