"""One signal, and other programs' ways of storing it, written from the formats' own descriptions."""

import json
import struct
import zlib
from functools import cache

import numpy as np

import cdf
from cdf.cli import main
from cdf.model.settings import SourceOptions
from cdf.model.stream import Block
from cdf.sim.source import SceneSource
from cdf.sources.opening import open_source
from support import CHANNEL_HZ, emitter, scene, worst_deg

RATE_HZ, CENTRE_HZ, TRUE_DEG = 256_000, 121_460_000, 100.0
START = "2026-03-01T12:34:56.000000Z"
START_S = 1_772_368_496  # `date -ud 2026-03-01T12:34:56Z +%s`
SDRSHARP = "SDRSharp_20260301_123456Z_121460000Hz_IQ.wav"
SET_UP = {"array": "earp-vhf", "frequencies_hz": CHANNEL_HZ}
SET_UP_WORDS = ["--array", "earp-vhf", "--frequency", "121.5M"]
CODES = {"i8": "i1", "u8": "u1", "i16": "i2", "u16": "u2", "i32": "i4", "u32": "u4", "f32": "f4", "f64": "f8"}


@cache
def signal():
    """[sample, (I, Q)] in steps of 1/128, so that every container holds it exactly."""
    source = SceneSource(scene(emitter(TRUE_DEG, modulation="am"), receiver={"datatype": "ci8"}))
    return np.concatenate([block.data[:, 0] for block in source.blocks(source.info)]) / 128


@cache
def expected_deg():
    samples = cdf.Samples(signal() @ [1, 1j], sample_rate_hz=RATE_HZ, centre_hz=CENTRE_HZ)
    found = list(cdf.find_bearings(samples, **SET_UP))
    assert len(found) == 3
    assert worst_deg(found, TRUE_DEG) < 0.2
    return [bearing.bearing_deg for bearing in found]


def assert_same_bearings(path, time=START, **options):
    found = list(cdf.find_bearings(path, **SET_UP | options))
    assert [(bearing.offset_s, bearing.flags) for bearing in found] == [(0, ()), (0.1, ()), (0.2, ())]
    assert worst_deg(found, expected_deg()) < 0.002
    assert found[0].time == time


def assert_refused(capsys, cause, *words):
    assert main([str(word) for word in words]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert len(printed.err.splitlines()) == 1
    assert cause in printed.err


def opened(path, **options):
    return open_source(str(path), SourceOptions(**options))


def blocks_of(events):
    return [event for event in events if isinstance(event, Block)]


def samples_of(events):
    return np.concatenate([block.data for block in blocks_of(events)])


def stored(number, values=None, order="<"):
    """The signal's bytes as `i16`, `u8`, `f32` and so on."""
    values = signal() if values is None else values
    bits = int(number[1:])
    if number[0] != "f":
        values = values * 2.0 ** (bits - 1) + (2.0 ** (bits - 1) if number[0] == "u" else 0)
    if number == "i24":
        return values.astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    return values.astype(order + CODES[number]).tobytes()


def written(path, content):
    path.write_bytes(content)
    return path


def chunk(kind, body, size=None):
    return kind + struct.pack("<I", len(body) if size is None else size) + body + b"\0" * (len(body) % 2)


def fmt(number="i16", channels=2, rate_hz=RATE_HZ, extensible=False):
    bits, tag = int(number[1:]), 3 if number[0] == "f" else 1
    frame = channels * bits // 8
    body = struct.pack("<HHIIHH", 0xFFFE if extensible else tag, channels, rate_hz, rate_hz * frame, frame, bits)
    if extensible:
        body += struct.pack("<HHIH", 22, bits, 3, tag) + bytes.fromhex("000000001000800000aa00389b71")
    return chunk(b"fmt ", body)


def auxi(centre_hz=CENTRE_HZ, hour=12, ms=0):
    times = struct.pack("<16H", 2026, 3, 0, 1, hour, 34, 56, ms, 2026, 3, 0, 1, hour, 59, 0, 0)
    return chunk(b"auxi", (times + struct.pack("<4I", centre_hz, RATE_HZ, 0, 0)).ljust(164, b"\0"))


def riff(*chunks, size=None):
    body = b"WAVE" + b"".join(chunks)
    return b"RIFF" + struct.pack("<I", len(body) if size is None else size) + body


def wav(number="i16", *more, **options):
    return riff(fmt(number, **options), *more, chunk(b"data", stored(number)))


def rf64(finished=True):
    data = stored("i16")
    rest = fmt() + auxi() + chunk(b"data", data, 0xFFFFFFFF) + (chunk(b"LIST", b"INFO" * 2000) if finished else b"")
    sizes = (40 + len(rest), len(data), len(data) // 4) if finished else (0, 0, 0)
    return b"RF64\xff\xff\xff\xffWAVE" + chunk(b"ds64", struct.pack("<QQQI", *sizes, 0)) + rest


def kiwi(dropped=(), fix_age=2, first_s=604_799.9):
    """Blocks of 512 samples, each after its GPS time of week. By default the week ends part-way through."""
    data, chunks = stored("i16"), []
    for number, start in enumerate(range(0, len(data), 2048)):
        seconds, ns = divmod(round((first_s + number * 512 / RATE_HZ) * 1e9), 10**9) if number else (0, 0)
        if number not in dropped:
            stamp = struct.pack("<BBII", fix_age, 0, seconds % 604_800, ns)
            chunks += [chunk(b"kiwi", stamp), chunk(b"data", data[start : start + 2048])]
    return riff(fmt(), *chunks)


def sdriq(bits, stamp, values=None):
    values = signal() if values is None else values
    header = struct.pack("<IQQII", RATE_HZ, CENTRE_HZ, stamp, bits, 0)
    data = stored("i16", values) if bits == 16 else (values * 2**23).astype("<i4").tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + data


def capture(start=0, **keys):
    return {"core:sample_start": start} | {f"core:{key}": value for key, value in keys.items()}


def sigmf_pair(stem, data=None, captures=None, **header):
    header = {"datatype": "ci16_le", "sample_rate": RATE_HZ, "version": "1.2.0"} | header
    meta = {
        "global": {f"core:{key}": value for key, value in header.items() if value is not None},
        "captures": captures or [capture(frequency=CENTRE_HZ, datetime=START)],
        "annotations": [],
    }
    written(stem.with_name(stem.name + ".sigmf-data"), stored("i16") if data is None else data)
    return written(stem.with_name(stem.name + ".sigmf-meta"), json.dumps(meta).encode())
