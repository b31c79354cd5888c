"""The bearing that is heard, against the one that is known.

Reversed numbering mirrors every bearing about aerial 1, and swapped I and Q turn it by 180°. But a turned array can
give any one bearing too, so only a second bearing can tell them apart.
"""

from cdf.array.geometry import Array
from cdf.base.units import compass_deg, wrap
from cdf.doctor.count import FirstSlot
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import Finding
from cdf.doctor.tuning import channels_hz
from cdf.doctor.wiring import Fit

TOLERANCE_DEG = 10.0  # a hand compass, and an array that has not been calibrated
_MOST_BEND_DEG = 25.0
SECOND_BEARING = "move the transmitter about 70° clockwise and run the doctor again"


def judge_direction(given: Evidence, array: Array, fit: Fit, count: FirstSlot | None, trusted: bool) -> Finding:
    if count is None:
        return Finding("note", "bearing", "The first aerial is not known, so the bearing cannot be checked.")
    heard_deg, known_deg = fit.bearing_deg, given.bearing_deg
    heard = f"The signal {'comes' if trusted else 'seems to come'} from {compass_deg(heard_deg, 0):.0f}°"
    if known_deg is None:
        return Finding("ok", "bearing", f"{heard}. To have that checked, give the true one to --bearing.")
    tolerance_deg = TOLERANCE_DEG if trusted else max(2 * TOLERANCE_DEG, fit.rms_deg)

    def gives(bearing_deg: float) -> bool:
        return abs(wrap(heard_deg - bearing_deg, 360)) < tolerance_deg

    turn_deg = wrap(known_deg - heard_deg, 360)
    mirror_deg = 2 * array.aerials.orientation_deg - known_deg
    ring = array.aerials.positions_m is None
    if gives(known_deg):
        text = f"{heard}, which is {abs(turn_deg):.0f}° from the known bearing."
        if ring and (gives(mirror_deg) or gives(mirror_deg + 180)):
            text += " But from this one bearing, a mirror image of the array could give the same."
            return Finding("note", "bearing", text, f"{SECOND_BEARING}.")
        return Finding("ok", "bearing", text)
    text = f"{heard}, not {known_deg:.4g}°."
    if not trusted and fit.rms_deg > 2 * TOLERANCE_DEG:
        return Finding(
            "FAULT", "bearing", f"{text} With phases that fit so badly, the cause cannot be told.", "see above."
        )

    flip = f"set clockwise = {str(not array.aerials.clockwise).lower()}"
    causes = []
    if ring and gives(mirror_deg):
        causes.append(("the numbering is reversed", flip))
    if gives(known_deg + 180):
        if array.switch.sync == "reference":
            causes.append(("the reference is upside down", "invert it"))
        causes.append(("I and Q are swapped", "add --swap-iq, or remove it"))
    if ring and gives(mirror_deg + 180) and not causes:
        causes.append(("the numbering is reversed and I and Q are swapped too", f"{flip} and add --swap-iq"))
    causes += (
        _miscounts(given, array, turn_deg, count.offset_samples) if count.offset_samples is not None and ring else []
    )
    orientation_deg = compass_deg(array.aerials.orientation_deg + turn_deg, 0)
    causes.append((f"the array is turned by {turn_deg:+.0f}°", f"set orientation_deg = {orientation_deg:.0f}"))
    if abs(turn_deg) < _MOST_BEND_DEG:
        causes.append(("a reflection is bending it", "move to open ground"))
    if len(causes) == 1:
        text += f" It seems that {causes[0][0]}."
        return Finding("FAULT", "bearing", text, f"{causes[0][1]}; then confirm it from a second bearing.")
    text += f" Either {', or '.join(cause for cause, _ in causes)}: one bearing cannot tell which."
    cure = " ".join(f"If {cause}, {cure}." for cause, cure in causes)
    return Finding("FAULT", "bearing", text, f"{_to_tell_apart(given, [cause for cause, _ in causes])} {cure}")


def _miscounts(given: Evidence, array: Array, turn_deg: float, offset_samples: float) -> list[tuple[str, str]]:
    """In a ring that is switched in order, a count that is one slot out turns the bearing by one aerial."""
    count = array.aerials.total
    step_deg = 360 / count * (1 if array.aerials.clockwise else -1)
    slots = round(turn_deg / step_deg)
    if array.sequence != tuple(range(1, count + 1)) or not slots or abs(turn_deg - slots * step_deg) > TOLERANCE_DEG:
        return []
    offset_samples -= slots * (given.dwell_s or 0) * given.info.sample_rate_hz
    return [
        (f"the first aerial is mistaken by {abs(slots)} of {count} slots", f"set offset_samples = {offset_samples:.1f}")
    ]


def _to_tell_apart(given: Evidence, causes: list[str]) -> str:
    advice = "look where aerial 1 stands, and which port its lead goes to."
    if any("reflection" in cause for cause in causes):
        advice = f"{SECOND_BEARING}: a turned array is out by the same angle again."
    if any("reversed" in cause for cause in causes):
        advice = f"{SECOND_BEARING}: with reversed numbering, the bearing that is heard moves anticlockwise."
    if any("I and Q" in cause for cause in causes):
        if abs(channels_hz(given)[0]) > given.bandwidth_hz:
            advice += " Swapped I and Q would also move the signal off its channel, unless --frequency was read from "
            advice += "this receiver's own spectrum."
        else:
            advice += " Tune 50 kHz away with --centre: swapped I and Q then put the signal on the wrong side."
    return advice
