"""Turning what the user typed as SOURCE into a source."""

from pathlib import Path

from cdf.errors import InputError, file_errors
from cdf.files import sigmf
from cdf.files.recorder import DATA, META, pair
from cdf.settings import SourceOptions
from cdf.stream import Source

RECEIVERS = ("rtl_tcp", "rtlsdr", "hackrf", "soapy", "gnuradio", "soundcard")


def open_source(name: str, options: SourceOptions | None = None) -> Source:
    """Check the source as far as can be done without reading its samples."""
    options = options or SourceOptions()
    audio = options.audio
    scheme = name.partition(":")[0].lower()
    if scheme in RECEIVERS:
        from importlib.metadata import entry_points

        receiver: Source = entry_points(group="cdf.receivers")[scheme].load()(name, options)
        return receiver
    if "://" in name:
        from cdf.net.sockets import NetworkSource

        return NetworkSource(name)
    path = Path(name)
    if name == "demo" or path.suffix.lower() == ".toml":
        from cdf.sim.scene import DEMO, load_scene
        from cdf.sim.source import SceneSource

        if audio:
            raise InputError(f"{name} is a scene, which gives IQ; leave out --audio-input")
        return SceneSource(load_scene(DEMO if name == "demo" else path), path.name)
    with file_errors("read", path):
        if path.suffix in (META, DATA) or any(part.exists() for part in pair(path)):
            return sigmf.open_sigmf(path, options)
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{name} {cause}; give a recording, a scene file, demo or a ZeroMQ address")
    if path.suffix.lower() == ".sigmf":
        return sigmf.open_archive(path, options)
    if audio:
        from cdf.files.audio import AudioSource

        return AudioSource(path)
    raise InputError(
        f"{name} is not a SigMF recording; if it is an FM receiver's audio with a reference, add --audio-input"
    )
