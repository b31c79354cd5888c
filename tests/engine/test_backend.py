"""What lies behind the console: changing a running pipeline, the angular spectrum, the scope and the loudspeaker."""

import json
import sys
import types
from dataclasses import replace

import msgspec
import numpy as np
import pytest
import scipy.special

import cdf
from cdf.base.errors import InputError
from cdf.dsp.report.analysis import Analysis
from cdf.engine.backend.scope import trace
from cdf.engine.backend.spectrum import Analyser
from cdf.engine.pipeline import Pipeline
from cdf.files.recorder import Recorder
from cdf.model.records import Report
from cdf.model.settings import Settings
from cdf.model.stream import Block
from cdf.net import frames
from cdf.outputs.relays import SampleRelay
from cdf.outputs.sound import Speaker
from cdf.sim.source import SceneSource
from support import BLANK, CHANNEL_HZ, emitter, scene, trusted, worst_deg

RATE_HZ = 256e3
R = np.pi * 3.0 * CHANNEL_HZ / 299_792_458
CHANGES = [
    {"method": "double-delay"},
    {"window_s": 0.05},
    {"squelch_db": 3.0},
    {"bandwidth_hz": 10e3},
    {"frequencies_hz": (CHANNEL_HZ, CHANNEL_HZ - 90e3)},
]


class Tape:
    """A scene, and a pipeline to play any part of it to."""

    def __init__(self, made, **settings):
        source = SceneSource(made)
        self._info, self._data = source.info, np.concatenate([block.data for block in source.blocks(source.info)])
        self.pipeline = Pipeline(Settings(**settings), source.info)

    def block(self, from_s, to_s):
        return Block(self._info, first := round(from_s * RATE_HZ), self._data[first : round(to_s * RATE_HZ)])

    def play(self, from_s, to_s):
        self.reports = list(self.pipeline.run([self.block(from_s, to_s)]))
        return [bearing for report in self.reports for bearing in report.bearings]

    def change(self, **fields):
        self.pipeline.change(replace(self.pipeline.settings, **fields))


def slipping():
    """Just over three slots go missing unannounced at 0.3 s, which a finder that starts later cannot see."""
    return Tape(scene(emitter(), duration_s=1.2, loss=[{"at_s": 0.3, "samples": 23}]))


@pytest.mark.parametrize("fields", CHANGES)
def test_a_change_does_not_bring_back_a_lost_count(fields):
    tape = slipping()
    assert "relative" in tape.play(0, 0.6)[-1].flags
    tape.change(**fields)
    found = tape.play(0.6, 1.0)
    assert found and all("relative" in bearing.flags for bearing in found)


def test_a_loss_at_the_very_moment_of_a_change_is_caught():
    tape = slipping()
    tape.play(0, 0.3)
    tape.change(method="double-delay")
    assert not trusted(tape.play(0.3, 0.8))


@pytest.mark.parametrize("fields", CHANGES)
def test_a_change_keeps_a_good_count_and_does_not_take_the_next_transmitter_for_the_known_one(fields):
    later = emitter(190.0, start_s=0.5, carrier_offset_hz=-300.0)
    made = scene(emitter(stop_s=0.4), later, plan={"sync": "free"}, faults={"start_slot": 3.3}, duration_s=0.9)
    tape = Tape(made, known_bearing_deg=100.0)
    tape.play(0, 0.5)
    tape.change(**fields)
    found = [bearing for bearing in tape.play(0.5, 0.9) if bearing.frequency_hz == CHANNEL_HZ]
    assert len(trusted(found)) == len(found) > 3 and worst_deg(found, 190) < 1


def test_a_refused_change_changes_nothing():
    tape = Tape(scene(emitter()))
    tape.play(0, 0.15)
    with pytest.raises(InputError, match="outside the capture"):
        tape.change(frequencies_hz=(145e6,), window_s=0.05)
    assert [(b.offset_s, b.flags) for b in tape.play(0.15, 0.3)] == [(0.1, ()), (0.2, ())]


def test_seeking_keeps_the_count_where_it_was_good_and_lost_where_it_was_lost():
    tape = slipping()
    tape.play(0, 0.7)
    for from_s, trust in ((1.0, False), (0.5, False), (0.1, True)):
        tape.pipeline.seek()
        found = tape.play(from_s, from_s + 0.1)
        assert [not bearing.flags for bearing in found] == [trust]
        assert tape.reports[0].lost_samples == 0


def test_after_a_seek_the_first_transmission_is_not_the_known_one():
    later = emitter(190.0, start_s=0.4, carrier_offset_hz=-300.0)
    tape = Tape(scene(emitter(stop_s=0.3), later, plan={"sync": "free"}, duration_s=0.9), known_bearing_deg=100.0)
    tape.play(0, 0.9)
    tape.pipeline.seek()
    assert worst_deg(trusted(tape.play(0.5, 0.9)), 190) < 1


def test_a_recording_begun_after_the_count_was_lost_replays_as_relative(tmp_path):
    tape = slipping()
    tape.play(0, 0.6)
    relay = SampleRelay(Recorder(tmp_path / "late", array=None, frequencies_hz=()), lambda: tape.pipeline.timer.doubted)
    relay.take(tape.block(0.6, 1.0))
    relay.close()
    found = list(cdf.find_bearings(tmp_path / "late"))
    assert found and not trusted(found)


def spectrum_of(made, **settings):
    tape = Tape(made, **settings)
    tape.play(0, 0.1)
    assert not tape.reports[0].spectra
    tape.pipeline.with_spectra = True
    tape.play(0.1, 0.2)
    return tape.reports[0]


def pattern(*waves):
    """|Σ_k h_k·e^{−jR·cos(θ − φ_k)}|², over its peak, for waves given as (bearing, amplitude)."""
    sites = np.radians(np.arange(0, 360, 45))
    heard = sum(size * np.exp(1j * R * np.cos(np.radians(deg) - sites)) for deg, size in waves)
    power = np.abs(np.exp(-1j * R * np.cos(np.radians(np.arange(360))[:, None] - sites)) @ heard) ** 2
    return power / power.max()


@pytest.mark.parametrize("plan", [{}, BLANK])
def test_the_angular_spectrum_of_the_papers_circuit_is_a_beam_on_what_was_heard(plan):
    made = scene(emitter(70.0, reflection=[{"bearing_deg": 200.0, "level_db": -14.0}]), plan=plan)
    power = 10 ** (np.array(spectrum_of(made, method="double-delay").spectra[0].levels_db) / 10)
    true = pattern((70, 1), (200, 0.2))
    assert np.abs(power - true).max() < np.abs(pattern((70, 1)) - true).max() / 2


def test_the_angular_spectrum_of_ml_is_its_likelihood():
    report = spectrum_of(scene(emitter(70.0, street={"level_db": -5.0})), method="ml")
    (found,), power = report.bearings, 10 ** (np.array(report.spectra[0].levels_db) / 10)
    off_deg = (np.arange(360) - found.bearing_deg + 180) % 360 - 180
    assert found.sigma_deg > 1
    assert abs(off_deg[power.argmax()]) < found.sigma_deg
    assert np.sqrt(np.average(off_deg**2, weights=power)) == pytest.approx(np.hypot(found.sigma_deg, 1), rel=0.3)


def test_new_fields_travel_and_an_old_subscriber_passes_over_them():
    class Old(msgspec.Struct):
        lock: str
        bearings: tuple[cdf.Bearing, ...]

    report = spectrum_of(scene(emitter(70.0))).turned(300)
    assert round(report.bearings[0].bearing_deg) == np.argmax(report.spectra[0].levels_db) == 10
    topic, header = frames.encode(report)
    assert frames.decode([topic, header]) == report
    assert msgspec.json.decode(header, type=Old).bearings == report.bearings
    assert frames.decode([topic, b'{"version":1,"offset_s":0,"duration_s":1,"lock":"locked"}']) == Report(
        offset_s=0, duration_s=1, lock="locked"
    )
    short = json.loads(header) | {"spectra": [{"frequency_hz": 1, "levels_db": [0]}]}
    with pytest.raises(frames.FrameError):
        frames.decode([topic, json.dumps(short).encode()])


def heard_in(made) -> list[Analysis]:
    tape, heard = Tape(made), []
    tape.pipeline.tap = heard.append
    tape.play(0, made.duration_s)
    return heard


@pytest.mark.parametrize("with_bearing", [True, False])
def test_the_scope_shows_the_papers_figure(with_bearing):
    made = scene(emitter(100.0, modulation="am"))
    heard = heard_in(made)[1]
    shown = trace(heard if with_bearing else replace(heard, estimates=[[]]), made.array, "ml")
    phase = R * np.cos(np.radians(100 - np.arange(0, 360, 45)))
    first = phase - np.roll(phase, 1)
    for (measured_deg, _), true in zip(shown.steps_deg, (phase, first, first - np.roll(first, 1)), strict=True):
        assert measured_deg == pytest.approx(np.degrees(true), abs=4)
    beta = R * (2 * np.sin(np.pi / 8)) ** 2
    for order, size, bessel in shown.harmonics:
        assert bessel == pytest.approx(2 * scipy.special.jv(order, beta) * (order % 2), abs=0.01)
        assert size == pytest.approx(bessel, abs=0.05)
    lag = np.fft.fft(shown.reference)[1] / np.fft.fft(shown.fundamental)[1]
    assert np.degrees(np.angle(lag)) == pytest.approx(100, abs=0.5)


def test_an_all_off_slot_does_not_put_an_even_harmonic_on_the_scope():
    made = scene(emitter(), plan=BLANK)
    orders, sizes, bessels = zip(*trace(heard_in(made)[1], made.array, "ml").harmonics, strict=True)
    assert orders == (1, 2, 3) and sizes == pytest.approx(bessels, abs=0.05)


def test_the_scope_shows_a_slow_switch_on_fm_voice():
    ring, plan = {"count": 4, "diameter_m": 0.8}, {"rotation_hz": 1000.0}
    made = scene(emitter(100.0, modulation="fm"), aerials=ring, plan=plan)
    phase_deg = trace(heard_in(made)[1], made.array, "ml").steps_deg[0][0]
    assert phase_deg == pytest.approx(np.degrees(R * 0.8 / 3 * np.cos(np.radians(100 - np.arange(0, 360, 90)))), abs=5)


def test_the_scope_shows_nothing_of_noise():
    made = scene()
    assert [trace(heard, made.array, "ml") for heard in heard_in(made)] == [None] * 3


def test_the_spectrum_puts_a_carrier_in_its_place_at_its_level():
    info = cdf.Samples(np.empty(0), sample_rate_hz=RATE_HZ, centre_hz=1e8).info
    analyser = Analyser()
    tone = 0.1 * np.exp(-2j * np.pi * 50e3 * np.arange(9000) / RATE_HZ)
    analyser.add(Block(info, 0, info.unpack(tone.astype("<c8").tobytes())))
    (low_hz, high_hz), levels_db, clipped = analyser.look()
    assert low_hz + (levels_db.argmax() + 0.5) * (high_hz - low_hz) / len(levels_db) == pytest.approx(-50e3, abs=1)
    assert (levels_db.max(), clipped) == (pytest.approx(-20, abs=0.1), False)


def test_the_loudspeaker_plays_the_modulation_at_the_devices_rate(monkeypatch):
    class Device:
        samplerate, active = 44_100.0, True

        def __init__(self, callback, **_):
            Device.pull = staticmethod(callback)

        def start(self):
            pass

    monkeypatch.setitem(sys.modules, "sounddevice", types.SimpleNamespace(OutputStream=Device, PortAudioError=OSError))
    speaker, played = Speaker("auto"), np.empty((5, 4410, 1), np.float32)
    for heard, out in zip(
        heard_in(scene(emitter(modulation="am", tone_hz=700.0), duration_s=0.5)), played, strict=True
    ):
        speaker.write(heard)
        Device.pull(out, len(out))
    power = np.abs(np.fft.rfft(played[2:].ravel())) ** 2
    assert power[round(700 * 0.3)] > 0.95 * power.sum()
