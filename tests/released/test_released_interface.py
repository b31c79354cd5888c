"""What a released cdf offered to programs and scripts is still there."""

import inspect
import json
import re

import msgspec
import pytest

import cdf
from cdf.array.geometry import load_array
from cdf.cli import _parsers
from cdf.outputs import station_name
from released import RELEASES, SECOND, each_release

INTERFACES = {release: json.loads((release / "interface.json").read_text()) for release in RELEASES}


def each_of(part):
    return [
        pytest.param(name, value, id=f"{release.name} {name}")
        for release, interface in INTERFACES.items()
        for name, value in interface.get(part, {}).items()
    ]


@pytest.mark.parametrize(("command", "flags"), each_of("flags"))
def test_every_flag_is_still_taken(command, flags):
    parser = _parsers()[1][command]
    listing = " ".join(parser.format_help().split())
    for flag, takes in flags.items():  # its choices, or whether it takes a value
        assert re.search(rf"{flag}(?![\w-])", listing)
        if takes:
            with pytest.raises(cdf.InputError, match="expected one argument"):
                parser.parse_args([flag])
        if isinstance(takes, list):
            assert set(takes) <= set(re.search(rf"{flag} {{(.*?)}}", listing)[1].split(","))


@each_release()
def test_every_name_keyword_and_field_is_still_there(release):
    interface = INTERFACES[release]
    assert set(interface["names"]) <= set(cdf.__all__)
    for record, fields in ((cdf.Bearing, interface["fields"]), (cdf.Fix, interface.get("fix_fields", []))):
        assert list(record.__struct_fields__)[: len(fields)] == fields
    assert list(inspect.signature(cdf.Samples).parameters)[:4] == interface["Samples"]
    keywords = inspect.signature(cdf.find_bearings).parameters
    assert {name: repr(keywords[name].default) for name in interface["find_bearings"]} == interface["find_bearings"]


@pytest.mark.parametrize(("name", "released"), each_of("signatures"))
def test_a_function_is_called_as_it_was(name, released):
    now = {
        each.name: [each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(getattr(cdf, name)).parameters.values()
    }
    assert released.items() <= now.items()
    assert all(now[added][1] is not None for added in now.keys() - released.keys())


@pytest.mark.parametrize(("name", "released"), each_of("presets"))
def test_a_preset_keeps_its_meaning(name, released):
    assert json.loads(msgspec.json.encode(load_array(name))) == released


def test_a_station_with_no_name_keeps_the_one_made_up_for_it(monkeypatch):
    monkeypatch.setattr(station_name, "_computer", lambda: "a computer")
    assert station_name.own_name("rtlsdr", "8081") == INTERFACES[SECOND]["made_up_name"]
