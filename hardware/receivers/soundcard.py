"""An FM receiver's audio (left) and the reference (right), from a sound card: `soundcard` or `soundcard:NAME`."""

from contextlib import closing
from typing import Any

from cdf.base.errors import InputError
from cdf.model.settings import SourceOptions
from cdf.model.stream import Source, StreamInfo

from . import address, helper
from .link import Link
from .live import Receiver, Step

_RATE_HZ = 48_000.0


def open_receiver(name: str, options: SourceOptions) -> Source:
    if not options.audio_input:
        raise InputError(f"{name} gives an FM receiver's audio with a reference, not IQ; add --audio-input")
    address.allow_only(name, options, ("audio_input", "sample_rate_hz"), ", and set the receiver and the mixer by hand")
    info = StreamInfo(
        sample_rate_hz=options.sample_rate_hz or _RATE_HZ,
        centre_hz=None,
        datatype="rf32_le",
        channels=2,
        array=options.array,
        frequencies_hz=options.frequencies_hz,
    )
    job = {"card": address.detail(name), "rate_hz": info.sample_rate_hz, "record": False}
    # From now on by its name: numbers shift when cards come and go, and so does the default.
    card = helper.ask(name, "soundcard_helper", job)
    job |= {"card": card["name"], "system": card["system"], "record": True}
    return Receiver(name, Step(info, lambda: _link(job)))


def _link(job: dict[str, Any]) -> Link:
    with closing(helper.Helper("soundcard_helper", job)) as child:
        yield from (item for item in child.items() if not isinstance(item, dict))
        raise child.failure()
