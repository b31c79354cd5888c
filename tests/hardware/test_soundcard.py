"""The real PortAudio and ALSA, over a stand-in card that hears a Doppler kit."""

import ctypes.util

import pytest
import soundfile

from cdf.base.errors import InputError
from cdf_hardware.receivers.soundcard_helper import choose
from doppler_kit import doppler_kit
from stand_ins import Air, build, listening, receiver
from support import trusted, unavailable

TRUE_DEG = 123


@pytest.fixture(scope="module")
def kit(tmp_path_factory):
    if not ctypes.util.find_library("portaudio"):
        unavailable("needs Debian's libportaudio2")
    folder = tmp_path_factory.mktemp("alsa")
    build("alsa.c", folder / "card.so", "-lasound")
    cards = "".join(f"pcm.{name} {{ type standin }}\n" for name in ("default", "kit-one", "kit-two", "mono"))
    (folder / "alsa.conf").write_text(f'pcm_type.standin {{ lib "{folder}/card.so" }}\n{cards}')
    doppler_kit(folder, TRUE_DEG, seconds=2396 / 1210.7)  # whole turns, so that it can be played over and over
    return folder


@pytest.fixture
def air(kit, tmp_path, monkeypatch):
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(kit / "alsa.conf"))  # and no real card
    monkeypatch.setenv("AIR", str(tmp_path))
    soundfile.read(kit / "kit.wav", dtype="int16")[0].tofile(tmp_path / "sound")
    return Air(tmp_path)


def card(kit, name="soundcard", **options):
    return receiver(name, kit / "kit.toml", (145e6,), audio_input=True, **options)


def test_true_bearings_come_through_an_overflow_and_an_unplugging(air, kit, caplog):
    with listening(card(kit, "soundcard:ONE"), TRUE_DEG, within_deg=3) as heard:
        heard.trusted()
        air.start("lose", 5000)
        heard.flagged("gap")
        heard.trusted()
        assert "overflowed" in caplog.text
        air.start("unplugged")
        heard.until(lambda: "trying again" in caplog.text)
        air.stop("unplugged")
        heard.flagged("gap")
        heard.trusted()
    assert not air.running()


def test_clipped_audio_is_flagged_overload(air, kit):
    sound = soundfile.read(kit / "kit.wav")[0]
    sound[:, 0] *= 2 / abs(sound[:, 0]).max()
    (32767 * sound.clip(-1, 1)).astype("<i2").tofile(air.folder / "sound")
    with listening(card(kit), TRUE_DEG) as heard:
        heard.flagged("overload")
    assert not trusted(heard.bearings)


@pytest.mark.parametrize(
    ("name", "options", "fault", "cure"),
    [
        ("soundcard:kit", {}, "none", r"more than one .* \d \(kit-one\), \d \(kit-two\)$"),
        ("soundcard:9", {}, "none", "no such sound input"),
        ("soundcard:mono", {}, "none", "use a stereo input"),
        ("soundcard", {"sample_rate_hz": 96e3}, "none", "try --sample-rate 48000"),
        ("soundcard", {}, "unplugged", "plug one in"),
    ],
)
def test_a_card_that_will_not_do_is_refused_at_once(air, kit, name, options, fault, cure):
    air.start(fault)
    with pytest.raises(InputError, match=cure):
        card(kit, name, **options)


def test_a_card_that_windows_lists_under_each_sound_system_is_one_card():
    names = ["Line (USB Audio)", "Microphone"] * 3
    inputs = [{"index": index, "name": name, "hostapi": index // 2} for index, name in enumerate(names)]
    assert [choose(wanted, inputs, 1)["index"] for wanted in ("usb", "Line (USB Audio)", "4", "")] == [0, 0, 4, 1]
