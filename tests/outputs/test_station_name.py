"""Stations that were given no name still differ, and each keeps its own."""

import re
from contextlib import closing
from xml.etree import ElementTree

from cdf.model.settings import OutputOptions, Settings
from cdf.model.stream import Source
from cdf.outputs import station_name
from cdf.outputs.opening import open_outputs
from support import fetch, free_port


def name_on(root, monkeypatch, serial="", machine="5d1e" * 8, host="raspberrypi"):
    files = {"etc/machine-id": machine, "etc/hostname": host}
    files["sys/firmware/devicetree/base/serial-number"] = serial + "\0"
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "ascii")
    monkeypatch.setattr(station_name, "_computer", lambda: station_name.linux_identity(root))
    return station_name.own_name("rtlsdr", "8081")


def test_three_raspberry_pis_with_copies_of_one_card(tmp_path, monkeypatch):
    names = [name_on(tmp_path, monkeypatch, f"10000000c0ffee0{n}") for n in range(3)]
    assert len(set(names)) == 3
    # A card that is read-only gets a new machine-id at each boot.
    assert name_on(tmp_path, monkeypatch, "10000000c0ffee00", machine="77" * 16) == names[0]
    assert names[0] == "cdf-78efa4"  # DF-Aggregator remembers it, so no release may change it


def test_computers_with_no_serial_number(tmp_path, monkeypatch):
    others = [{}, {"machine": "77" * 16}, {"host": "shack"}]
    assert len({name_on(tmp_path, monkeypatch, "0" * 16, **other) for other in others}) == 3


def served_name(receiver, port, name=None):
    source = Source()
    source.name = receiver
    _, feed = next(open_outputs(OutputOptions(kraken=str(port)), source, Settings(station_name=name)))
    with closing(feed):
        return ElementTree.fromstring(fetch(port, "/doa.xml")).findtext("STATION_ID")


def test_two_receivers_on_one_computer():
    port = free_port()
    first, second, again = (served_name(receiver, port) for receiver in ("rtlsdr:0", "rtlsdr:1", "rtlsdr:0"))
    assert re.fullmatch("cdf-[0-9a-f]{6}", first)
    assert first == again != second
    assert served_name("rtlsdr:0", port, "cdf") == "cdf"
