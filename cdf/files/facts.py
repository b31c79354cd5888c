"""What a file says of its samples, and the flags that override it."""

from dataclasses import dataclass, field

from cdf.base.errors import InputError, listed
from cdf.base.units import MAX_FREQUENCY_HZ, format_frequency
from cdf.model.settings import MAX_RATE_HZ, MIN_RATE_HZ, SourceOptions
from cdf.model.stream import StreamInfo, sample_format, unix_time_ns

# Other programs' names for SigMF's datatypes. With no byte order, they mean a PC's.
COMMON_DATATYPES = {
    "cu8": "cu8",
    "cu16": "cu16_le",
    **dict.fromkeys(["cs8", "sc8", "ci8"], "ci8"),
    **dict.fromkeys(["cs16", "sc16", "ci16"], "ci16_le"),
    **dict.fromkeys(["cs32", "ci32"], "ci32_le"),
    **dict.fromkeys(["cf32", "fc32", "cfile"], "cf32_le"),
    **dict.fromkeys(["cf64", "fc64"], "cf64_le"),
}
FLAGS_BY_FACT = {
    "centre_hz": "--centre",
    "sample_rate_hz": "--sample-rate",
    "datatype": "--datatype",
    "start_time_ns": "--start-time",
}
_FASTEST_USUAL_HZ = 61.44e6  # the top rate of the fastest receivers that amateurs have
_NEAR_THE_RATE = 0.75, 1.05  # a name may round the rate, or give the part of it that the filters pass


@dataclass(kw_only=True)
class Facts:
    """None is whatever the file does not say."""

    sample_rate_hz: float | None = None
    centre_hz: float | None = None
    datatype: str | None = None
    start_time_ns: int | None = None
    time_is_local: bool = False  # the file gave a wall-clock time, which was read in this computer's zone
    from_name: set[str] = field(default_factory=set)  # which of the first four rest on nothing but the file's name
    centre_is_sure: bool = True  # a lone frequency in a name that a person chose may be the sample rate instead
    channels: int = 1
    notes: list[str] = field(default_factory=list)  # for the operator


def sigmf_datatype(name: str, origin: str) -> str:
    datatype = COMMON_DATATYPES.get(name.lower(), name.lower())
    try:
        sample_format(datatype)
    except ValueError as error:
        raise InputError(
            f"{origin}: {name!r} is not a datatype; use cu8, cs8, cs16, cf32 or a SigMF name such as ci16_be"
        ) from error
    return datatype


def describe(name: str, facts: Facts, options: SourceOptions, needs_centre: bool = True) -> StreamInfo:
    """The stream that the facts and the flags describe between them. What neither gives is asked for, not guessed."""
    rate_hz = options.sample_rate_hz or facts.sample_rate_hz
    centre_hz = options.centre_hz or facts.centre_hz
    datatype = options.datatype or facts.datatype
    if facts.centre_hz and not (facts.centre_is_sure or options.centre_hz or _is_borne_out(facts.centre_hz, options)):
        _refuse_a_centre_that_may_be_the_rate(name, facts.centre_hz, rate_hz)
    wanted = [
        ("sample rate", "--sample-rate", rate_hz is None),
        ("centre frequency", "--centre", centre_hz is None and needs_centre and not options.audio_input),
        (
            "datatype",
            f"--datatype ({'such as ri16_le' if options.audio_input else 'cu8, cs8, cs16 or cf32'})",
            not datatype,
        ),
    ]
    if missing := [(fact, flag) for fact, flag, is_missing in wanted if is_missing]:
        lacks, flags = zip(*missing, strict=True)
        raise InputError(f"{name} does not give its {listed(lacks, 'or')}; add {listed(flags, 'and')}")
    assert rate_hz is not None and datatype
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{name} claims a sample rate of {rate_hz:g} S/s, outside {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g}; "
            "give the true one with --sample-rate"
        )
    if not 0 <= (centre_hz or 0) <= MAX_FREQUENCY_HZ:
        raise InputError(f"{name} claims a centre frequency of {centre_hz:g} Hz; give the true one with --centre")
    info = StreamInfo(
        sample_rate_hz=float(rate_hz),
        centre_hz=centre_hz,
        datatype=sigmf_datatype(datatype, "--datatype" if options.datatype else name),
        channels=facts.channels,
        start_time_ns=facts.start_time_ns if options.start_time is None else unix_time_ns(options.start_time),
    )
    if info.is_audio and not options.audio_input:
        raise InputError(
            f"{name}: its samples are real-valued ({info.datatype}), not IQ; "
            "if they are an FM receiver's audio and a reference, add --audio-input"
        )
    if options.audio_input and not info.is_audio:
        raise InputError(f"{name}: its samples are IQ, not audio; leave out --audio-input")
    facts.notes += _taken_from_name(name, facts, options, info)
    if facts.time_is_local and options.start_time is None:
        facts.notes.append(
            f"{name} is named in local time, which is read in this computer's zone as {info.time_text(0)}; "
            "if it was recorded in another, give --start-time"
        )
    return info


def _is_borne_out(named_hz: float, options: SourceOptions) -> bool:
    """By the user: the channels lie round it, or the rate that was given is not that number, however it is rounded."""
    if not (rate_hz := options.sample_rate_hz):
        return False
    if options.frequencies_hz:
        return all(abs(hz - named_hz) < rate_hz / 2 for hz in options.frequencies_hz)
    return abs(rate_hz - named_hz) >= 10.0 ** (len(digits := f"{named_hz:.0f}") - len(digits.rstrip("0")))


def _refuse_a_centre_that_may_be_the_rate(name: str, named_hz: float, rate_hz: float | None) -> None:
    least_hz, most_hz = (share * rate_hz for share in _NEAR_THE_RATE) if rate_hz else (MIN_RATE_HZ, _FASTEST_USUAL_HZ)
    if least_hz <= named_hz <= most_hz:
        typed = format_frequency(named_hz).replace(" ", "")
        cure = (
            f"add --centre with the frequency that the receiver was tuned to, even if that is {typed}"
            if rate_hz
            else f"add both --centre and --sample-rate, and give {typed} to the one that it is"
        )
        raise InputError(
            f"{name} has {format_frequency(named_hz)} in its name, which could be the centre frequency or the "
            f"sample rate; {cure}"
        )


def _taken_from_name(name: str, facts: Facts, options: SourceOptions, info: StreamInfo) -> list[str]:
    """A note, unless the header and the flags left nothing to the name."""
    centre_hz = info.centre_hz
    taken = {
        "centre_hz": centre_hz and not options.centre_hz and f"centre frequency {format_frequency(centre_hz)}",
        "sample_rate_hz": not options.sample_rate_hz and f"sample rate {format_frequency(info.sample_rate_hz)}",
        "datatype": not options.datatype and f"datatype {info.datatype}",
        "start_time_ns": not (options.start_time or facts.time_is_local) and f"start time {info.time_text(0)}",
    }
    said = {FLAGS_BY_FACT[fact]: words for fact, words in taken.items() if words and fact in facts.from_name}
    if not said:
        return []
    return [f"the name of {name} gives the {listed(said.values())}; if that is wrong, give {listed(said, 'or')}"]
