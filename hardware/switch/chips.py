"""The SP8T switch chips, and the levels on their control lines that choose each port."""

import math
from dataclasses import dataclass

from cdf.array.geometry import ALL_OFF, Array
from cdf.base.errors import InputError

PORTS = 8


@dataclass(frozen=True)
class Chip:
    name: str
    address: dict[str, int]  # the control lines in the order of wiring, and what each adds to the port's number
    off_line: str | None  # raised alone, it turns every port off
    settle_s: float
    caution: str
    most_hz: float = math.inf  # steps a second

    @property
    def lines(self) -> list[str]:
        return [*self.address, *filter(None, [self.off_line])]

    def levels(self, aerial: int) -> int:
        """One bit for each line, the first lowest. Where a chip cannot turn off, its last port holds a load."""
        if aerial == ALL_OFF and self.off_line:
            return 1 << len(self.address)
        port = PORTS if aerial == ALL_OFF else aerial
        return sum(1 << bit for bit, weight in enumerate(self.address.values()) if (port - 1) & weight)

    def needs_load(self, array: Array) -> bool:
        return ALL_OFF in array.sequence and not self.off_line

    def check(self, array: Array) -> None:
        highest = max(array.sequence)
        if highest > PORTS:
            raise InputError(f"the sequence uses aerial {highest} but the {self.name} has {PORTS} ports; use fewer")
        if highest == PORTS and self.needs_load(array):
            raise InputError(
                f"the {self.name} cannot turn all its ports off; use 7 aerials and a 50 ohm load on port 8 "
                "(count = 7, sequence = [1, 4, 7, 3, 6, 2, 5, 0]), or a PE42482"
            )


_V1_HIGHEST = {"V1": 4, "V2": 2, "V3": 1}
_GROUND_LS = "ground LS, or the ports come in another order"
_PSEMI_HZ = 25e3  # the limit of some pSemi parts that make their own negative supply; not confirmed for these two
CHIPS = {
    chip.name.lower(): chip
    for chip in (
        Chip("PE42482", _V1_HIGHEST, "V4", 1.4e-6, _GROUND_LS, _PSEMI_HZ),
        Chip("PE42582", _V1_HIGHEST, "V4", 1.4e-6, f"{_GROUND_LS}; tie VSS_EXT as its datasheet says", _PSEMI_HZ),
        Chip("SKY13418", _V1_HIGHEST, None, 2.2e-6, "its inputs take 3.0 V at most, so divide the Pico's 3.3 V down"),
        Chip("HMC253", {"A": 1, "B": 2, "C": 4}, None, 0.1e-6, "check in its datasheet that A is the lowest bit"),
    )
}


def find_chip(name: str) -> Chip:
    if name.lower() not in CHIPS:
        raise InputError(f"there is no firmware for a chip called {name}; give --chip one of {', '.join(CHIPS)}")
    return CHIPS[name.lower()]
