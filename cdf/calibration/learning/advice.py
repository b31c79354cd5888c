"""How far the learning has got, and what would help, in words."""

from cdf.array.calibration import LEAST_SECTORS, SECTORS, Progress

LEARNT_DEG = 1.5  # what is left unknown of the array is then small beside what a street does
_SIDES = ("ahead of you", "on your right", "behind you", "on your left")
_APPLIED = {"leads": "the cables and coupling", "all": "cables, coupling and direction"}


def learnt(progress: Progress) -> tuple[bool, ...]:
    """For each sector."""
    return tuple(progress.applied != "nothing" and sigma_deg < LEARNT_DEG for sigma_deg in progress.sigmas_deg)


def outcome(progress: Progress) -> str:
    if progress.has_changed:
        return "the array has changed, and is being learnt again"
    if progress.misfits_db is None:
        return "nothing is corrected yet"
    if progress.errors_deg:
        before, after = (f"{each:.2f}°" for each in progress.errors_deg)
        subject, before = "the error", f"{before} rms"
    else:
        before, after = (f"{100 * 10 ** (each / 10):.2g}%" for each in progress.misfits_db)
        subject = "the power that fits no bearing"
    if progress.applied == "nothing":
        return f"{subject} is {before}; no correction did better on signals left out of the fit, so it is not applied"
    return (
        f"on signals left out of the fit, {subject} is {before} before and {after} after correcting "
        f"{_APPLIED[progress.applied]}"
    )


def advice(progress: Progress) -> str:
    """The one thing that would help most."""
    is_learnt, looks = learnt(progress), progress.looks
    if progress.turn_deg:
        way = "high" if progress.turn_deg > 0 else "low"
        return (
            f"all the bearings read {abs(progress.turn_deg):.0f}° {way} against the heading, which is not corrected; "
            "check that aerial 1 faces straight ahead, and check the compass"
        )
    if all(is_learnt):
        return "every direction is learnt"
    if not any(looks):
        return "listen to any signal while you drive about, or to signals from several directions"
    # Each quarter of the compass is centred on its own side of the car.
    quarters = [[(side * SECTORS // 4 + n) % SECTORS for n in range(-SECTORS // 8, SECTORS // 8)] for side in range(4)]
    heard = [sum(min(looks[sector], 4) for sector in quarter) for quarter in quarters]
    side = heard.index(min(heard))
    if sum(map(bool, looks)) < LEAST_SECTORS or min(heard) < 0.7 * max(heard):
        return f"drive so that a transmitter is {_SIDES[side]}"
    if progress.misfits_db and not progress.placed:
        return "drive with a GPS while one transmitter stays in its place, so that cdf can learn the car as well"
    if progress.misfits_db and max(progress.sigmas_deg) < LEARNT_DEG:
        return "the array needs no correction"
    return "keep driving, with some turns; open ground teaches more than streets do"
