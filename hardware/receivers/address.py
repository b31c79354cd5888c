"""Reading a receiver's address, and refusing the options that it cannot honour."""

import re
from collections.abc import Collection

from cdf.base.errors import InputError
from cdf.model.settings import SourceOptions
from cdf.net import hosts

TUNER = ("sample_rate_hz", "centre_hz", "gain_db", "ppm", "bias_tee")
_OTHERS = ("audio_input", "datatype", "start_time")


def allow_only(name: str, options: SourceOptions, honoured: Collection[str], hint: str = "") -> None:
    if flags := options.flags_given(name for name in (*_OTHERS, *TUNER) if name not in honoured):
        raise InputError(f"{flags[0]} does not apply to {name}; leave it out{hint}")


def detail(name: str) -> str:
    """What follows the colon."""
    if not name.isprintable():
        raise InputError(f"{name} holds a control character; type it again")
    return name.partition(":")[2].strip()


def host_and_port(name: str, default_port: int | None = None) -> tuple[str, int]:
    """Of `kind://host:port`. An IPv6 host is in square brackets, and is returned without them."""
    example = f"{name.partition(':')[0].lower()}://127.0.0.1:{default_port or 5555}"
    if not re.match(r"//[^:/]", detail(name)) or detail(name)[2:].isdecimal():
        raise InputError(f"{name} is not a host and port; write it like {example}")
    return hosts.host_and_port(detail(name)[2:], example, default_port)


def keys(name: str, known: Collection[str] | None = None) -> dict[str, str]:
    """Of `kind:key=value,key=value`."""
    found: dict[str, str] = {}
    for item in filter(str.strip, detail(name).split(",")):
        key, _, value = map(str.strip, item.partition("="))
        if not key or not value or key in found:
            raise InputError(f"cannot read {item.strip()} in {name}; write key=value, each key once, between commas")
        if known is not None and key not in known:
            raise InputError(f"{name} has no key {key}; the keys are {', '.join(known)}")
        found[key] = value
    return found
