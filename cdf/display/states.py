"""How a source, the aerials and a bearing are doing, in words. Each has a sign: ● well, ▲ not, ○ not known."""

from cdf.base.errors import listed
from cdf.display import words
from cdf.display.situation import Situation
from cdf.engine.backend.messages import Status
from cdf.model.records import MULTIPATH, Bearing

UNCALIBRATED_AUDIO = "▲ Not calibrated: every bearing is turned by an unknown angle"
_MOST_NAMED = 4  # faulty aerials, for want of room


def source(status: Status, situation: Situation, now_s: float) -> tuple[str, bool]:
    """And whether that is cause for alarm."""
    if status.failure:
        return "▲ Stopped", True
    if status.kind == "nothing":
        return "○ No source", False
    if status.prepared is not None:
        return f"○ Preparing {status.prepared:.0%}", False
    if status.ended or (situation.ended and status.kind != "recording"):
        return "○ Ended" if situation.report else "▲ Ended before one window", False
    if status.paused:
        return "○ Paused", False
    if situation.report is None:
        return "○ Waiting for the source", False
    if situation.is_silent(now_s) and status.duration_s is None:
        return "▲ Source lost; waiting for it", True
    names = {"demo": "Simulated", "recording": "Playing", "remote": "Remote station"}
    return f"● {names.get(status.kind, 'Live')}", False


def faults(aerials: tuple[int, ...]) -> str:
    if len(aerials) > _MOST_NAMED:
        return f"▲ {len(aerials)} aerials faulty"
    return f"▲ Aerial{'s' * (len(aerials) > 1)} {listed(aerials)} faulty" if aerials else ""


def caution(bearing: Bearing) -> str:
    if not bearing.usable:
        return f"▲ Do not trust: {words.doubts(bearing.flags)}"
    if bearing.reflection_deg is not None:
        return f"A reflection comes from {words.degrees(bearing.reflection_deg, 0)}"
    if MULTIPATH in bearing.flags:
        return "Reflections are heard; the ± includes them"
    return "Overloaded, but this bearing holds" * bool(bearing.flags)
