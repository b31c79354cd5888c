"""Which signal to examine, and whether it is where the user said."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from cdf.base.units import format_frequency
from cdf.doctor.evidence import Evidence
from cdf.doctor.findings import OLD_DRIVER, STRONGER, Finding
from cdf.doctor.spectrum import SpectralPeak, Spectrum
from cdf.dsp.condition.channel import TUNING_ROOM

WEAK_DBHZ = 55.0
_SPLATTER = (30e3, 0.5)  # this far from a switched signal there can be this share of its power, and further on less
_DC_HZ = 2e3
_IMAGE = 100.0  # a receiver's own mirror image of a signal is weaker by more than this


@dataclass(frozen=True)
class Pick:
    signal: SpectralPeak
    wanted_hz: float  # the channel, from the centre of the capture
    bandwidth_hz: float

    def at(self, offset_hz: float) -> "Pick":
        return replace(self, signal=replace(self.signal, offset_hz=offset_hz))

    @property
    def on_tune(self) -> bool:
        return abs(self.signal.offset_hz - self.wanted_hz) < self.bandwidth_hz * TUNING_ROOM / 2

    @property
    def mirrored(self) -> bool:
        """Exchanging I and Q turns the spectrum over, about the centre."""
        return not self.on_tune and replace(self, wanted_hz=-self.wanted_hz).on_tune


def channels_hz(given: Evidence) -> list[float]:
    """From the centre of the capture, which is also the channel if none is given."""
    centre_hz = given.info.centre_hz
    return [hz - centre_hz for hz in given.frequencies_hz] if centre_hz and given.frequencies_hz else [0.0]


def picks(given: Evidence, spectrum: Spectrum) -> list[Pick]:
    """The signals worth a search for the switch, the likeliest first."""
    strongest = spectrum.strongest()

    def heard(offset_hz: float) -> SpectralPeak | None:
        signal = spectrum.near(offset_hz)
        if signal and strongest and (apart_hz := abs(strongest.offset_hz - signal.offset_hz)) > _SPLATTER[0] / 4:
            share = _SPLATTER[1] * min(1, _SPLATTER[0] / apart_hz) ** 2
            return signal if signal.power > share * strongest.power else None
        return signal

    wanted = channels_hz(given)
    own = [Pick(signal, hz, given.bandwidth_hz) for hz in wanted if (signal := heard(hz))]
    own = sorted(own, key=lambda pick: -pick.signal.power)[:1]
    mirrors = [Pick(signal, hz, given.bandwidth_hz) for hz in wanted if hz and (signal := heard(-hz))]
    mirrors = [pick for pick in mirrors if pick.mirrored][:1]
    found = (
        mirrors + own if own and mirrors and mirrors[0].signal.power > _IMAGE * own[0].signal.power else own + mirrors
    )
    if strongest and all(abs(pick.signal.offset_hz - strongest.offset_hz) > given.bandwidth_hz / 2 for pick in found):
        found.append(Pick(strongest, min(wanted, key=lambda hz: abs(hz - strongest.offset_hz)), given.bandwidth_hz))
    return found


def place(given: Evidence, offset_hz: float) -> str:
    if given.info.centre_hz:
        return format_frequency(round(given.info.centre_hz + offset_hz, -2))
    return f"{offset_hz / 1e3:+.1f} kHz from the centre"


def check_channel(given: Evidence) -> Iterator[Finding]:
    half_hz = given.info.sample_rate_hz / 2
    if outside := [hz for hz in channels_hz(given) if abs(hz) + given.bandwidth_hz / 2 > half_hz]:
        span = f"{place(given, -half_hz)} to {place(given, half_hz)}"
        text = f"The channel at {place(given, outside[0])} is outside the capture, which runs from {span}."
        yield Finding("FAULT", "signal", text, "correct --frequency, or --centre and --sample-rate.")


def judge_silence(finder_hears: bool) -> Finding:
    if finder_hears:
        return Finding("note", "signal", "There is a signal, but it is too weak to examine.", f"{STRONGER}.")
    cure = f"{STRONGER}. If it is still not heard, check --frequency, the switch's power and the lead to the receiver."
    return Finding("FAULT", "signal", "There is only noise, or no signal strong enough to use.", f"{cure} {OLD_DRIVER}")


def judge_signal(given: Evidence, pick: Pick, switched: bool) -> Finding:
    signal = pick.signal
    where, wanted = place(given, signal.offset_hz), place(given, pick.wanted_hz)
    heard = f"at {where}, at about {signal.cn0_dbhz:.0f} dB-Hz"
    if pick.on_tune:
        if signal.cn0_dbhz < WEAK_DBHZ - 5:
            return Finding("note", "signal", f"Heard {heard}, which is too weak for some checks.", f"{STRONGER}.")
        if abs(signal.offset_hz) < _DC_HZ:
            text = f"Heard {heard}. That is the centre of the capture, where a receiver has a spike of its own."
            return Finding("note", "signal", text, "tune the receiver 50 kHz or more from the channel.")
        return Finding("ok", "signal", f"Heard {heard}.")
    if not given.frequencies_hz:
        text = f"No channel was given. The strongest signal is {heard}."
        return Finding("note", "signal", text, "give its frequency to --frequency, here and in the other commands.")
    if pick.mirrored:
        return Finding(
            "FAULT",
            "signal",
            f"I and Q are swapped: nothing is on {wanted}, but a signal is at its mirror image, {where}.",
            "add --swap-iq, or remove it if it is there. The checks below are made as if that were done.",
        )
    off_hz = signal.offset_hz - pick.wanted_hz
    off = f"{abs(off_hz) / 1e3:.1f} kHz {'above' if off_hz > 0 else 'below'}"
    cure = "if that is your transmitter, correct --frequency, or the receiver's --ppm or --sample-rate."
    cure += " If not, " + ("try a channel further from it." if switched else f"{STRONGER}.")
    return Finding("FAULT", "signal", f"The signal that stands out is off the channel: {heard}, {off} {wanted}.", cure)
