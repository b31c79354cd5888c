"""Running one of cdf's own helper processes, and reading its frames."""

import json
import sys
from collections import deque
from collections.abc import Generator
from contextlib import closing
from typing import Any

from cdf.base.errors import InputError

from .frames import FACTS, HEAD, LOSS, REFUSAL, TUNED, TUNING
from .link import Fault, Loss, Piece, now_s
from .program import Program

OPENING_S = 60.0  # some radios load an FPGA first
# An RTL-SDR's driver prints this and reports success. It also prints it when it starts, where it means nothing.
_UNLOCKED = "PLL not locked"

Facts = dict[str, Any]


class Helper:
    def __init__(self, module: str, job: Facts) -> None:
        command = [sys.executable, "-P", "-m", f"{__package__}.{module}", json.dumps(job)]
        self._program = Program(command, takes_orders=True)
        self.said, self.close = self._program.said, self._program.close
        self._is_tuning = False
        self._tunings = 0  # that have worked, and whose facts are still to be passed on

    def order(self, change: Facts) -> None:
        self._program.order(json.dumps(change))

    def items(self) -> Generator[Facts | Piece | Loss | None, None, None]:
        """What the helper sends, as a link would yield it. The facts of a tuning wait until it is known to be good."""
        unread = bytearray()
        held: deque[Facts | Piece | Loss] = deque()
        while not self._program.ended:
            lines, raw = self._program.read()
            self._note(lines)
            unread += raw
            while len(unread) >= HEAD.size and len(unread) >= (size := HEAD.size + HEAD.unpack_from(unread)[1]):
                kind, body = unread[:1], bytes(unread[HEAD.size : size])
                del unread[:size]
                if kind == REFUSAL:
                    raise Fault(body.decode())
                held.append(json.loads(body) if kind == FACTS else Loss() if kind == LOSS else Piece(body))
            while held and not (_is_tuning(held[0]) and not self._tunings):
                self._tunings -= _is_tuning(held[0])
                yield held.popleft()
            if not raw:
                yield None

    def failure(self) -> Fault:
        """For a helper that has ended when it should not have."""
        self.close()
        said = [line for line in self.said if line not in (TUNING, TUNED)]
        last = said[-1] if said else f"status {self._program.status}"
        return Fault(f"its driver stopped ({last}); check the cable and the driver")

    def _note(self, lines: list[str]) -> None:
        for line in lines:
            if line in (TUNING, TUNED):
                self._is_tuning = line == TUNING
                self._tunings += line == TUNED
            elif self._is_tuning and _UNLOCKED in line:
                raise Fault(
                    "its tuner could not lock to this frequency (PLL not locked), so it would hear some other one; "
                    "check --frequency against its range, and let it cool if it is hot"
                )


def _is_tuning(item: object) -> bool:
    return isinstance(item, dict) and "tuned_hz" in item


def ask(name: str, module: str, job: Facts) -> Facts:
    """The facts that a short job gives. Under `said` is what the driver printed meanwhile."""
    deadline_s = now_s() + OPENING_S
    found: Facts = {}
    try:
        with closing(Helper(module, job)) as helper:
            for item in helper.items():
                found = item if isinstance(item, dict) else found
                if now_s() > deadline_s:
                    raise Fault("its driver does not answer; unplug the device and plug it in again")
            if not found:
                raise helper.failure()
            return found | {"said": list(helper.said)}
    except Fault as fault:
        raise InputError(f"{name}: {fault}") from fault
