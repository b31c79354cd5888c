"""Runs a main.py as a Pico would: stand-ins for `machine` and `rp2`, with its PIO program in the emulator."""

import builtins
from fractions import Fraction
from types import FunctionType, SimpleNamespace

import adafruit_pioasm
import pioemu


class Pin:
    OUT = 1

    def __init__(self, name, mode=None):
        self.name = name

    def on(self):
        pass


class Board:
    """It starts at 150 MHz, as a Pico 2 does."""

    def __init__(self, text):
        self.system_hz = 150_000_000
        self.running = False
        self._assembly = []
        modules = {
            "machine": SimpleNamespace(freq=self._freq, Pin=Pin),
            "rp2": SimpleNamespace(asm_pio=self._asm_pio, StateMachine=self._load, PIO=SimpleNamespace(OUT_LOW=2)),
        }
        exec(text, {"__builtins__": vars(builtins) | {"__import__": lambda name, *_: modules[name]}})

    def _freq(self, system_hz):
        self.system_hz = system_hz

    def _asm_pio(self, *, set_init):
        assert len(set_init) <= 5
        self._pin_count = len(set_init)

        def assemble(function):
            # MicroPython hides the file's own names from the function, and runs it twice.
            for _ in range(2):
                self._assembly.clear()
                FunctionType(function.__code__, {"set": self._set, "pins": "pins"})()
            return adafruit_pioasm.assemble("\n".join(self._assembly))

        return assemble

    def _set(self, target, value):
        self._assembly.append(f"set {target}, {value}")
        return self

    def __getitem__(self, delay):
        assert 0 <= delay <= 31
        self._assembly[-1] += f" [{delay}]"

    def _load(self, number, program, *, freq, set_base):
        assert number in range(8) and len(program) <= 32 and isinstance(freq, int)
        self._divider = Fraction(self.system_hz * 256 // freq, 256)
        assert 1 <= self._divider <= 65536
        self._opcodes, self._first_pin = list(program), set_base.name
        return SimpleNamespace(active=lambda on: setattr(self, "running", bool(on)))

    def trace(self, seconds):
        """(time, the set of GPIOs that are high) after each instruction, for this long."""
        assert self.running
        tick_s = self._divider / self.system_hz
        steps = pioemu.emulate(
            self._opcodes,
            stop_when=lambda _, state: state.clock * tick_s >= seconds,
            set_base=self._first_pin,
            set_count=self._pin_count,
        )
        return [
            (float(before.clock * tick_s), {pin for pin in range(30) if after.pin_values >> pin & 1})
            for before, after in steps
        ]
