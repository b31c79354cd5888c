"""Running one of cdf's own helper processes, and reading its frames."""

import json
import sys
from collections.abc import Generator
from contextlib import closing
from typing import Any

from cdf.base.errors import InputError

from .frames import FACTS, HEAD, LOSS, REFUSAL
from .link import Fault, Loss, Piece, now_s
from .program import Program, require_posix

OPENING_S = 60.0  # some radios load an FPGA first


def listen(module: str, job: dict[str, Any]) -> Generator[dict[str, Any] | Piece | Loss | None, None, None]:
    """What the helper sends, as a link would yield it; facts come as a dictionary."""
    unread = bytearray()
    with closing(Program([sys.executable, "-P", "-m", f"{__package__}.{module}", json.dumps(job)])) as program:
        while not program.ended:
            raw = program.read()[1]
            unread += raw
            while len(unread) >= HEAD.size and len(unread) >= (size := HEAD.size + HEAD.unpack_from(unread)[1]):
                kind, body = unread[:1], bytes(unread[HEAD.size : size])
                del unread[:size]
                if kind == REFUSAL:
                    raise Fault(body.decode())
                yield json.loads(body) if kind == FACTS else Loss() if kind == LOSS else Piece(body)
            if not raw:
                yield None
    last = program.said[-1] if program.said else f"status {program.status}"
    raise Fault(f"its driver stopped ({last}); check the cable and the driver")


def ask(name: str, module: str, job: dict[str, Any]) -> dict[str, Any]:
    """The first facts that the helper gives."""
    require_posix(name)
    deadline_s = now_s() + OPENING_S
    try:
        with closing(listen(module, job)) as items:
            while not isinstance(item := next(items), dict):
                if now_s() > deadline_s:
                    raise Fault("its driver does not answer; unplug the device and plug it in again")
            return item
    except Fault as fault:
        raise InputError(f"{name}: {fault}") from fault
