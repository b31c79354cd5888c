"""Random set-ups, each healthy or with one fault, and the words in which the doctor must name it."""

import copy
import json
import math
import re
from dataclasses import replace

import numpy as np

from cdf.array.geometry import Array
from cdf.base.documents import convert
from cdf.doctor.capture import gather
from cdf.doctor.evidence import Evidence
from cdf.doctor.examine import examine
from cdf.model.settings import Settings
from cdf.model.stream import Block
from cdf.sim.scene import Scene
from cdf.sim.source import SceneSource

BLANK = {"sequence": [1, 2, 3, 4, 5, 6, 7, 8, 0], "dwell_s": 30e-6, "sync": "blank"}
STAR = {"sequence": [1, 4, 7, 2, 5, 8, 3, 6, 0], "dwell_s": 42e-6, "sync": "blank"}
# Aerials, diameter in metres, switch, channel, sample rate.
BUILDS = {
    "pico-2m": (8, 0.8, BLANK, 145.5e6, 256e3),
    "pico-70cm": (8, 0.8, BLANK, 433.5e6, 1.024e6),
    "pico-star-2m": (8, 0.8, STAR, 145.5e6, 256e3),
    "pico-star-70cm": (8, 0.8, STAR, 433.5e6, 1.024e6),
    "cake-2m": (8, 0.8, {"dwell_samples": 60, "sync": "clocked"}, 145.5e6, 2e6),
    "earp-vhf": (8, 3.0, {"dwell_s": 30e-6, "sync": "clocked"}, 121.5e6, 256e3),
    "earp-hf": (12, 45.0, {"rotation_hz": 100, "sync": "clocked"}, 7.1e6, 96e3),
    "slow-4": (4, 0.65, {"rotation_hz": 1000, "sync": "clocked"}, 146.5e6, 256e3),
    "star-5": (5, 1.0, {"sequence": [1, 4, 2, 5, 3], "dwell_s": 50e-6, "sync": "clocked"}, 121.5e6, 256e3),
    "reference-8": (8, 1.5, {"rotation_hz": 2000, "sync": "reference"}, 145.5e6, 256e3),
}


class Trial:
    """`scene` is the truth and `told` the array file. A fault changes either, or what else the doctor is given."""

    def __init__(self, build, seed, duration_s=0.6, cn0_dbhz=None):
        self.rng = rng = np.random.default_rng([seed, *build.encode()])
        self.count, diameter_m, switch, self.frequency_hz, self.rate_hz = BUILDS[build]
        switch = {"sequence": list(range(1, self.count + 1))} | switch
        self.told = {"aerials": {"count": self.count, "diameter_m": diameter_m}, "switch": switch}
        self.true = copy.deepcopy(self.told)
        self.bearing_deg = rng.uniform(0, 360)
        self.swap_iq = False
        self.emitter = {
            "frequency_hz": self.frequency_hz,
            "bearing_deg": self.bearing_deg,
            "cn0_dbhz": cn0_dbhz or rng.uniform(60, 95),
            "modulation": str(rng.choice(["cw", "am", "fm", "fm", "usb"])),
            "tone_hz": rng.uniform(300, 2000) if rng.random() < 0.25 else None,
            "carrier_offset_hz": rng.uniform(-1500, 1500),
            "reflection": [{"bearing_deg": rng.uniform(0, 360), "level_db": -23, "phase_deg": rng.uniform(0, 360)}],
        }
        free = switch["sync"] != "clocked"
        self.switch = {
            "clock_error_ppm": rng.uniform(-200, 200) * free,
            "start_slot": rng.uniform(0, 9) * free,
            "settle_s": rng.uniform(0, 2e-6),
            "leakage_db": rng.uniform(-50, -35),
            "cable_gains_db": rng.normal(0, 0.5, self.count).tolist(),
            "cable_phases_deg": rng.normal(0, 3, self.count).tolist(),
            "reference": str(rng.choice(["tick", "square", "sine"])),
        }
        centre_hz = self.frequency_hz + rng.choice([-0.15, 0.15]) * self.rate_hz
        self.receiver = {"sample_rate_hz": self.rate_hz, "centre_hz": centre_hz, "dc_dbfs": -35, "level_dbfs": -17}
        self.scene = {"array": self.true, "receiver": self.receiver, "switch": self.switch, "emitter": [self.emitter]}
        self.scene |= {"duration_s": duration_s, "seed": seed}
        self.info = {}

    def findings(self):
        source = SceneSource(convert(json.loads(json.dumps(self.scene)), Scene, "trial"))
        info = type(source.info)(
            **{key: getattr(source.info, key) for key in ("sample_rate_hz", "centre_hz", "datatype", "channels")}
            | self.info
        )
        blocks = (replace(b, info=info, data=b.data[:, :, ::-1] if self.swap_iq and info.channels == 1 else b.data)
                  for b in source.events() if isinstance(b, Block))  # fmt: skip
        array = self.told and convert(self.told, Array, "trial")
        settings = Settings(array=array, frequencies_hz=(self.frequency_hz,) if self.frequency_hz else ())
        return examine(Evidence.of(gather(blocks, 5), settings, self.bearing_deg))

    def aerials(self, number):
        return sorted((self.rng.choice(self.count, number, replace=False) + 1).tolist())

    def phase_deg(self, aerial):
        radius_deg = 180 * self.told["aerials"]["diameter_m"] * self.frequency_hz / 299_792_458
        return radius_deg * math.cos(math.radians(self.bearing_deg - 360 * (aerial - 1) / self.count))


# Each of these makes a fault, and gives the topic and the words that name it; None if this set-up cannot show it.


def clipping(trial):
    trial.receiver["level_dbfs"] = trial.rng.uniform(3, 10)
    return "level", "clipping"


def low_gain(trial):
    trial.receiver["level_dbfs"] = trial.rng.uniform(-48, -42)
    return "level", "too small"


def no_signal(trial):
    trial.scene["emitter"] = []
    return "signal", "only noise"


def off_channel(trial):
    side = np.sign(trial.receiver["centre_hz"] - trial.frequency_hz)
    trial.frequency_hz -= side * trial.rng.uniform(0.13, 0.27) * trial.rate_hz
    return "signal", f"off the channel.*{'above' if side > 0 else 'below'}"


def stopped_switch(trial):
    if trial.true["switch"]["sync"] == "reference":
        return None
    trial.true["switch"] = {"dwell_s": 1.0, "sync": "clocked"}
    trial.switch["start_slot"] = 0.1
    return "switching", "No switching"


def wrong_dwell(trial):
    factor = trial.rng.choice([0.5, 2, trial.rng.uniform(0.6, 0.88), trial.rng.uniform(1.13, 8)])
    if trial.true["switch"]["sync"] != "reference" and trial.rng.random() < 0.3:
        factor = 1 + trial.rng.choice([-1, 1]) * 10 ** trial.rng.uniform(-3.1, -1.5)
    switch = trial.told["switch"]
    key = next(key for key in ("dwell_s", "dwell_samples", "rotation_hz") if key in switch)
    switch[key] *= float(factor)
    true = trial.true["switch"][key]

    def is_cured(finding):
        found = re.search(rf"{key} = ([\d.e-]*\d)", finding.cure)
        return bool(found) and abs(float(found[1]) / true - 1) < 300e-6

    return "switching", is_cured


def wrong_slots(trial):
    if trial.told["switch"]["sync"] != "blank":
        return None
    trial.true["switch"] |= {"sequence": list(range(1, 9)), "sync": "free"}
    return "switching", "8 slots in a cycle.*has 9"


def no_marker(trial):
    if trial.told["switch"]["sync"] != "blank":
        return None
    trial.true["switch"] |= {"sequence": [*range(1, 9), 1], "sync": "free"}  # V4 is not wired
    return "sync", "No all-off slot"


def dead_aerial(trial):
    (aerial,) = trial.aerials(1)
    trial.switch["cable_gains_db"][aerial - 1] = trial.rng.uniform(-40, -18)
    return "aerials", f"Aerial {aerial} is dead|could as well be {aerial}"


def swapped_aerials(trial):
    """Two aerials that hear nearly the same phase cannot be told apart, and do no harm on that bearing."""
    one, other = trial.aerials(2)
    if trial.count < 6 or abs(math.remainder(trial.phase_deg(one) - trial.phase_deg(other), 360)) < 45:
        return None
    swap = {one: other, other: one}
    trial.true["switch"]["sequence"] = [swap.get(n, n) for n in trial.true["switch"]["sequence"]]
    return "phases", f"aerials {one} and {other} are swapped"


def two_swapped_pairs(trial):
    aerials = (trial.rng.permutation(trial.count)[:4] + 1).tolist()
    pairs = sorted([sorted(aerials[:2]), sorted(aerials[2:])])
    apart_deg = (abs(math.remainder(trial.phase_deg(one) - trial.phase_deg(other), 360)) for one, other in pairs)
    if trial.count < 8 or min(apart_deg) < 45:
        return None
    swap = {one: other for pair in pairs for one, other in (pair, pair[::-1])}
    trial.true["switch"]["sequence"] = [swap.get(n, n) for n in trial.true["switch"]["sequence"]]
    return "phases", "aerials {} and {} are swapped, and so are {} and {}".format(*pairs[0], *pairs[1])


def long_lead(trial):
    if trial.count < 6:
        return None
    (aerial,) = trial.aerials(1)
    trial.switch["cable_phases_deg"][aerial - 1] = trial.rng.uniform(70, 290)
    return "phases", f"aerial {aerial} is .* out of phase"


def crossed_lines(trial):
    if trial.count != 8:
        return None
    trial.true["switch"]["sequence"] = [
        n and int(f"{n - 1:03b}"[::-1], 2) + 1 for n in trial.told["switch"]["sequence"]
    ]
    return "phases", "lowest and highest address lines are crossed"


def stuck_line(trial):
    if trial.count != 8:
        return None
    bit, name = [(1, "lowest"), (2, "middle"), (4, "highest")][trial.rng.integers(3)]
    trial.true["switch"]["sequence"] = [n and ((n - 1) & ~bit) + 1 for n in trial.told["switch"]["sequence"]]
    return "phases", f"{name} address line is stuck"


def reported_loss(trial):
    samples = int(trial.rng.integers(1, 5000))
    trial.scene["loss"] = [{"at_s": trial.rng.uniform(0.2, 0.4), "samples": samples, "reported": True}]
    return "samples", f"reported 1 gap, of {samples} lost"


def silent_loss(trial):
    at_s = trial.rng.uniform(0.2, 0.4)
    trial.scene["loss"] = [{"at_s": at_s, "samples": int(trial.rng.integers(1, 5000))}]

    def is_placed(finding):
        found = re.search(r"silently.* about ([\d.]+)", finding.text)
        return bool(found) and abs(float(found[1]) - at_s) < 0.15

    return "samples", is_placed


def reversed_numbering(trial):
    if abs(math.sin(math.radians(trial.bearing_deg))) < 0.2:  # in line with aerial 1
        return None
    trial.true["aerials"]["clockwise"] = False
    return "bearing", "numbering is reversed"


def swapped_iq(trial):
    if trial.true["switch"]["sync"] == "reference":
        return None
    trial.swap_iq = True
    return "signal", "I and Q are swapped"


def swapped_iq_at_the_centre(trial):
    if swapped_iq(trial) is None:
        return None
    trial.receiver |= {"centre_hz": trial.frequency_hz, "dc_dbfs": -60}
    return "bearing", "I and Q are swapped"


def turned_array(trial):
    true_deg = trial.true["aerials"]["orientation_deg"] = trial.rng.uniform(20, 340)

    def is_cured(finding):
        found = re.search(r"orientation_deg = (\d+)", finding.cure)
        return bool(found) and abs(math.remainder(int(found[1]) - true_deg, 360)) < 10

    return "bearing", is_cured


FAULTS = [
    *(clipping, low_gain, no_signal, off_channel, stopped_switch, wrong_dwell, wrong_slots, no_marker, dead_aerial),
    *(swapped_aerials, long_lead, crossed_lines, stuck_line, reported_loss, silent_loss, reversed_numbering),
    *(swapped_iq, swapped_iq_at_the_centre, turned_array, two_swapped_pairs),
]


def judge(findings, expected=(None, None)):
    """Whether the fault was named, and any other faults that were."""
    topic, words = expected
    faults = [finding for finding in findings if finding.verdict == "FAULT"]
    right = [f for f in faults if f.topic == topic and (words(f) if callable(words) else re.search(words, f.text))]
    return bool(right), [finding for finding in faults if finding not in right]
