"""Turning what the user typed as SOURCE into a source."""

import re
from dataclasses import replace
from pathlib import Path

from cdf.base.errors import InputError
from cdf.files.containers import open_file, recording_files
from cdf.files.pipe import PipeSource
from cdf.files.recording import Recording
from cdf.model.settings import RECEIVERS, SourceOptions
from cdf.model.stream import Source
from cdf.sources.log_replay import LogOfBearings, holds_bearings
from cdf.sources.position import posed
from cdf.sources.swap_iq import Swapped

_SETTING = ("gain_db", "ppm", "bias_tee")
_DESCRIBING = ("sample_rate_hz", "centre_hz", "datatype", "start_time")
_ALTERING = ("audio_input", "position", "heading_deg")


def open_source(name: str, options: SourceOptions | None = None) -> Source:
    """Check the source as far as can be done without reading its samples."""
    options = options or SourceOptions()
    if options.key and not re.match(r"(tcp|ipc)://", name):
        raise InputError(f"{name} is not a cdf stream; leave out --key")
    if options.swap_iq and options.audio_input:
        raise InputError("audio has no I and Q; leave out --swap-iq or --audio-input")
    return adapted(_open(name, replace(options, swap_iq=False)), options)


def is_built_in(name: str, folder: Path = Path()) -> bool:
    """Whether this names one of cdf's own scenes. One that is newer than the first release gives way to a file."""
    return name == "demo" or (name == "hunt" and not recording_files(folder / name))


def adapted(source: Source, options: SourceOptions) -> Source:
    """With the options that apply to every kind of source alike."""
    if options.swap_iq:
        source = Swapped(source, options.array)
    if options.position is not None or options.heading_deg is not None:
        source = posed(source, options)
    return source


def _open(name: str, options: SourceOptions) -> Source:
    path, scheme = Path(name), name.partition(":")[0].lower()
    if scheme in RECEIVERS and not recording_files(path):
        from importlib.metadata import entry_points

        receiver: Source = entry_points(group="cdf.receivers")[scheme].load()(name, options)
        return receiver
    if "://" in name:
        from cdf.net.sockets import NetworkSource

        _refuse(options, _SETTING + _DESCRIBING, f"{name} is a stream that describes itself")
        return NetworkSource(name, options.key)
    if is_built_in(name) or path.suffix.lower() == ".toml":
        from cdf.sim.scene import BUILT_IN, load_demo, load_scene
        from cdf.sim.source import SceneSource

        _refuse(options, ("audio_input",), f"{name} is a scene, which gives IQ")
        _refuse(options, _SETTING + _DESCRIBING, f"{name} is a scene, which has its own receiver")
        scene = load_demo(bool(options.band)) if name == "demo" else load_scene(BUILT_IN.get(name, path))
        return SceneSource(scene, path.name)
    if name == "-":
        _refuse(options, _SETTING, "cdf cannot set the receiver behind a pipe")
        return PipeSource(None, options)
    if scheme in RECEIVERS:
        return _open_namesake(path, options, f"for the receiver, write `{scheme}:`")
    try:
        return _open_recording(path, options)
    except InputError:
        if options.datatype or not holds_bearings(path):
            raise
    _refuse(options, (*_SETTING, *_DESCRIBING, *_ALTERING), f"{name} is a log, whose bearings are found already")
    return LogOfBearings(path)


def _open_recording(path: Path, options: SourceOptions) -> Source:
    source = open_file(path, options)
    _refuse(options, _SETTING, f"{path} is a recording, not a receiver")
    return source


def _open_namesake(path: Path, options: SourceOptions, cure: str) -> Source:
    """A recording with a receiver's name, whose old bearings must not pass for live ones."""
    try:
        source = _open_recording(path, options)
    except InputError as error:
        raise InputError(f"{error}; or {cure}") from error
    if isinstance(source, Recording):
        source.notes.append(f"playing the recording {path}; {cure}")
    return source


def _refuse(options: SourceOptions, names: tuple[str, ...], cause: str) -> None:
    if flags := options.flags_given(names):
        raise InputError(f"{cause}; leave out {' and '.join(flags)}")
