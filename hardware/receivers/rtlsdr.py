"""A local RTL-SDR: `rtlsdr` or `rtlsdr:INDEX_OR_SERIAL`."""

from collections import deque
from contextlib import closing
from functools import partial

from cdf.model.settings import SourceOptions
from cdf.model.stream import Source

from . import address
from .gain import GainControl
from .helper import Facts, Helper
from .link import GainSet, Link, Piece
from .live import Receiver, Step
from .rtl import Cautions, RtlSettings, rtl_gain, rtl_settings

_SETTLING_S = 0.1  # covers the USB buffer that was being filled during the tuning, and the tuner's own settling
_GAIN_SETTLING_S = 0.03  # once the registers are written: the dongle's own queue, and the tuner's bias


def open_receiver(name: str, options: SourceOptions) -> Source:
    device = address.detail(name).removeprefix("//") or "0"
    steps, gain = rtl_settings(name, options), rtl_gain(options)
    moves: deque[int] = deque(maxlen=1)
    connect = partial(_link, device, steps, moves, Cautions(), gain)
    ways = (Step(s.info, partial(connect, n), partial(moves.append, n)) for n, s in enumerate(steps))
    return Receiver(name, *ways, gain=gain)


def _link(
    device: str, steps: list[RtlSettings], moves: deque[int], cautions: Cautions, gain: GainControl, step: int
) -> Link:
    """It goes wherever `moves` says next."""

    def tuning(step: int) -> Facts:
        return {"step": step, "tuned_hz": steps[step].tuned_hz, "gain_db": gain.ordered_db}

    first = steps[step]
    rate_hz = round(first.info.sample_rate_hz)
    job = {"device": device, "rate_hz": rate_hz, "ppm": first.ppm, "bias_tee": first.bias_tee}
    moves.clear()
    received, has_arrived, sent_db = 0, False, gain.ordered_db
    with closing(Helper("rtlsdr_helper", job | tuning(step))) as helper:
        for item in helper.items():
            if moves:
                step, has_arrived = moves.pop(), False
                helper.order(tuning(step))
            elif gain.ordered_db != sent_db:
                helper.order({"gain_db": gain.ordered_db})
            sent_db = gain.ordered_db
            if isinstance(item, dict):
                settling_s = 0.0 if "step" in item else _GAIN_SETTLING_S
                yield GainSet(item["ordered_db"], item["gain_db"], tuple(item["gains_db"]), settling_s)
                if "step" not in item:
                    continue
                received, has_arrived = 0, item["step"] == step
                if item["is_direct"]:
                    cautions.direct_sampling(item["tuned_hz"])
                yield steps[step].info if has_arrived else None
            elif isinstance(item, Piece):
                yield Piece(item.raw, item.heard_s, stale=not has_arrived or received < 2 * _SETTLING_S * rate_hz)
                received += len(item.raw)
            else:
                yield item
        raise helper.failure()
