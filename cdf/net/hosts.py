"""HOST:PORT and DEVICE,BAUD as people type it."""

import ipaddress
import re

from cdf.base.errors import InputError

LOOPBACK = "127.0.0.1"


def host_and_port(text: str, example: str, default_port: int | None = None) -> tuple[str, int]:
    """With no host it is loopback. An IPv6 address goes in brackets."""
    text = f":{text}" if text.isdecimal() else text
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]{0,253}))(?::([0-9]{1,5}))?/?", text)
    port = int(match[3]) if match and match[3] else default_port
    host = (match[1] or match[2] or LOOPBACK) if match else ""
    if port is None or not 0 < port < 65536 or not all(0 < len(label) < 64 for label in host.rstrip(".").split(".")):
        raise InputError(f"{text.lstrip(':')!r} is not a host and port; write it like {example}")
    return LOOPBACK if host == "localhost" else host, port


def device_and_baud(text: str, default_baud: int) -> tuple[str, int] | None:
    match = re.fullmatch(r"([^,\0]+)(?:,([1-9][0-9]{2,6}))?", text)
    return (match[1], int(match[2] or default_baud)) if match else None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False
