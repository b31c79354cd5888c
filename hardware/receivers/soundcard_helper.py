"""The process that records from a sound card through PortAudio."""

from typing import Any

from .frames import LOSS, SAMPLES, Frames, Refusal, facts, serve

_READ_S = 0.02
_BUFFER_S = 0.25  # how long this process may be kept waiting


def _work(job: dict[str, Any]) -> Frames:
    try:
        import sounddevice
    except OSError as error:
        raise Refusal(
            "PortAudio is not installed; on Debian or Raspberry Pi OS: sudo apt install libportaudio2"
        ) from error
    inputs = [card for card in sounddevice.query_devices() if card["max_input_channels"]]
    inputs = [card for card in inputs if card["hostapi"] == job.get("system", card["hostapi"])]
    card = choose(job["card"], inputs, sounddevice.default.device[0])
    if card["max_input_channels"] < 2:
        raise Refusal(f"{card['name']} records in mono; use a stereo input, for audio left and the reference right")
    settings = {"device": card["index"], "channels": 2, "dtype": "float32", "samplerate": job["rate_hz"]}
    try:
        sounddevice.check_input_settings(**settings)
    except sounddevice.PortAudioError as error:
        raise Refusal(
            f"{card['name']} cannot record at {job['rate_hz']:g} S/s ({error.args[0]}); "
            f"close any program that uses it, or try --sample-rate {card['default_samplerate']:g}"
        ) from error
    yield facts(name=card["name"], system=card["hostapi"])
    if not job["record"]:
        return
    try:
        with sounddevice.RawInputStream(latency=_BUFFER_S, **settings) as stream:
            held = b""  # PortAudio may tell of a loss one read late
            while True:
                raw, overflowed = stream.read(round(_READ_S * job["rate_hz"]))
                if overflowed or held:
                    yield (LOSS, b"") if overflowed else (SAMPLES, held)
                held = b"" if overflowed else bytes(raw)
    except sounddevice.PortAudioError as error:
        raise Refusal(f"recording failed ({error.args[0]}); check that the card is plugged in and free") from error


def choose(wanted: str, inputs: list[dict[str, Any]], default: int) -> dict[str, Any]:
    """By number, by name, or by a part of one name."""
    if not inputs:
        raise Refusal("no sound input is free; plug one in, and check that the computer's sound settings list it")
    exact = [card for card in inputs if (wanted or str(default)) in (str(card["index"]), card["name"])]
    found = exact or [card for card in inputs if wanted.lower() in card["name"].lower() and not wanted.isdecimal()]
    # Windows lists each card once for each of its sound systems. The first of them takes any sample rate.
    found = [card for card in found if card["hostapi"] == found[0]["hostapi"]]
    if len(found) != 1:
        listing = ", ".join(f"{card['index']} ({card['name']})" for card in found or inputs)
        cause = "more than one sound input fits" if found else "there is no such sound input"
        raise Refusal(f"{cause}; after soundcard: put the number or name of one of {listing}")
    return found[0]


if __name__ == "__main__":
    serve(_work)
