"""Whatever is typed or stored is read, or refused in words. Each format's own tests hold the rest of its kind."""

import argparse
import io
import json
import tarfile
from contextlib import closing, suppress
from decimal import Decimal

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdf.array.calibration import load_calibration
from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from cdf.base.places import parse_position
from cdf.base.units import parse_band_hz, parse_frequency_hz
from cdf.model.stream import sample_format
from cdf.net.keys import load_key, write_keys
from cdf.net.sockets import full_address
from cdf.outputs.logs import Log
from cdf.sim.scene import load_scene
from cdf.sources.opening import open_source
from cdf_hardware.position import gpsd, nmea
from made import placed
from support import ROOT, write_scene

PIECES = [
    *"0159.-+eE:,/ []",
    "M",
    "kHz",
    "G",
    "tcp://",
    "nmea:",
    "gpsd:",
    "N",
    "W",
    "٣",
    "\0",
    "nan",
    "1e99",
    "_le",
    "cf32",
]
TEXT = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
DAMAGE = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 3), st.sampled_from(PIECES) | st.text(max_size=2)), max_size=3
)


def damaged(content, damage):
    for place, length, text in damage:
        at = int(place * len(content))
        content = content[:at] + text.encode() + content[at + length :]
    return content


@pytest.mark.parametrize(
    "parse", [parse_frequency_hz, parse_band_hz, full_address, parse_position, gpsd.open_device, nmea.open_device]
)
@settings(max_examples=300)
@given(TEXT)
def test_any_text_is_read_or_refused(parse, text):
    try:
        read = parse(text)
    except (InputError, argparse.ArgumentTypeError) as error:
        assert str(error).isprintable()
    else:
        assert not isinstance(read, float | list | tuple) or np.isfinite(read).all()


@settings(max_examples=200)
@given(st.integers(1000, 300 * 10**9), st.sampled_from(["", "k", "M", "G"]), st.sampled_from(["", "Hz", "hz"]))
def test_a_frequency_is_exact_in_any_unit(hertz, prefix, unit):
    digits = Decimal(hertz).scaleb(-3 * " kMG".index(prefix or " "))
    assert parse_frequency_hz(f"{digits:f}{prefix}{unit}") == hertz


@settings(max_examples=200)
@given(st.sampled_from("cr"), st.sampled_from("iufx"), st.sampled_from([4, 8, 16, 24, 32, 64]), TEXT)
def test_a_datatype_has_the_size_that_it_names(parts, kind, bits, ending):
    with suppress(ValueError):
        form = sample_format(f"{parts}{kind}{bits}{ending}")
        assert (form.dtype.kind, 8 * form.dtype.itemsize, form.parts) == (kind, bits, " rc".index(parts))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """For each kind of file: a sound one, and what reads it."""
    folder = tmp_path_factory.mktemp("samples")
    array = msgspec.to_builtins(load_array("earp-vhf"))
    calibration = {
        "format": "cdf-calibration",
        "version": 1,
        "array": array,
        "frequency_hz": 1e8,
        "gains": [[1, 0]] * 8,
    }
    meta = {"global": {"core:datatype": "cu8", "core:sample_rate": 1e4}, "captures": [{"core:frequency": 1e8}]}
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w", format=tarfile.USTAR_FORMAT) as tar:
        for name, content in (("a.sigmf-meta", json.dumps(meta).encode()), ("a.sigmf-data", bytes(400))):
            (member := tarfile.TarInfo(name)).size = len(content)
            tar.addfile(member, io.BytesIO(content))
    with closing(Log(None, folder / "log.csv")) as log:
        log.write([placed()])
    return folder, {
        "calibration.json": (json.dumps(calibration).encode(), load_calibration),
        "scene.toml": (write_scene(folder).read_bytes(), load_scene),
        "lines.toml": ((ROOT / "recordings/systems/crossed-lines.toml").read_bytes(), load_scene),
        "a.key": (write_keys(folder / "club")[0].read_bytes(), lambda path: load_key(path, "publisher", "")),
        "a.sigmf": (archive.getvalue()[:2048], lambda path: list(open_source(str(path)).events())),
        "a.csv": ((folder / "log.csv").read_bytes(), lambda path: Log(None, path).close() or path),
    }


@pytest.mark.parametrize("name", ["calibration.json", "scene.toml", "lines.toml", "a.key", "a.sigmf", "a.csv"])
@settings(max_examples=150)
@given(DAMAGE)
def test_a_damaged_file_is_read_or_refused(samples, name, damage):
    folder, kinds = samples
    content, read = kinds[name]
    (folder / name).write_bytes(damaged(content, damage))
    try:
        assert read(folder / name)
    except InputError as error:
        assert damage
        assert str(error).isprintable()
