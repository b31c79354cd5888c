import json
import socket
from contextlib import closing

import pytest

from cdf.cli import main
from cdf.outputs.chasemapper import ChasemapperFeed
from cdf.outputs.feeds import FeedSetup
from made import report

HERE = {"latitude_deg": 51.5, "longitude_deg": -0.1}


@pytest.fixture
def listener():
    with socket.socket(type=socket.SOCK_DGRAM) as opened:
        opened.bind(("127.0.0.1", 0))
        opened.settimeout(60)
        yield opened


def received(listener):
    """All that came before a last datagram of the test's own."""
    listener.sendto(b"end", listener.getsockname())
    return [json.loads(each) for each in iter(lambda: listener.recv(4096), b"end")]


def test_a_true_bearing_goes_with_its_place(recording, listener):
    words = ["--chasemapper", f"127.0.0.1:{listener.getsockname()[1]}", "--name", "<b>Car 'one'"]
    assert main(["log", str(recording), "--position", "51.5,-0.1", "--heading", "30", *words]) == 0
    (sent,) = received(listener)
    assert sent.pop("bearing") == pytest.approx(130, abs=0.5)
    assert sent.pop("confidence") > 5 and sent.pop("power") > 10
    assert sent == {
        "type": "BEARING",
        "bearing_type": "absolute",
        "latitude": 51.5,
        "longitude": -0.1,
        "source": "_b_Car_one_121500kHz",
        "timestamp": 1772366400.1,
    }


def test_channels_take_turns_and_doubtful_bearings_are_kept_back(listener):
    others = [
        {"bearing_deg": 20, "frequency_hz": 122e6, **HERE},
        {"bearing_deg": 30, "frequency_hz": 123e6, "flags": ("ambiguous",), **HERE},
        {"bearing_deg": 40, "frequency_hz": 124e6},
    ]
    with closing(ChasemapperFeed(str(listener.getsockname()[1]), FeedSetup("here", (), live=False))) as feed:
        for number in range(20):
            feed.send(report(10, number / 10, others, snr_db=40.0, **HERE))
    assert [each["bearing"] for each in received(listener)] == [10, 20, 10, 20]


def test_a_bad_address_and_a_missing_position_are_named(recording, listener, capsys, caplog):
    assert main(["log", str(recording), "--chasemapper", "127.0.0.1:99999"]) == 2
    assert "127.0.0.1:55672" in capsys.readouterr().err
    assert main(["log", str(recording), "--chasemapper", str(listener.getsockname()[1])]) == 0
    assert "give --position" in caplog.text and not received(listener)
