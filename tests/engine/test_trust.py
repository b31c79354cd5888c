"""What is known of the switch's count, and of the array's heading, must survive every way of passing samples on."""

import dataclasses
from contextlib import closing

import pytest
from msgspec.structs import replace

import cdf
from cdf.array.calibration import FORMAT, VERSION, Calibration
from cdf.array.geometry import load_array
from cdf.base.errors import InputError
from cdf.files.recorder import Recorder
from cdf.files.sigmf import write_sigmf
from cdf.model.pose import Pose
from cdf.model.stream import Block, End
from cdf.net import frames
from cdf.net.sockets import Publisher, Subscriber
from cdf.sim.source import SceneSource
from cdf.sources.opening import open_source
from support import bearings, emitter, free_port, run_cdf, scene, trusted, wait_for, worst_deg

FREE = {"sync": "free"}


def blocks(made, pose=None, lead=0, **changes):
    source = SceneSource(made)
    return [
        dataclasses.replace(block, index=lead + block.index, pose=pose)
        for block in source.blocks(replace(source.info, **changes))
    ]


def test_a_receiver_that_cannot_clock_a_switch_is_never_trusted_to(tmp_path):
    """It started three whole slots into the cycle, so the edges are just where a clocked switch would have them."""
    live, clocked = (
        blocks(scene(emitter(), faults={"start_slot": 3}), unclocked=True, array=None),
        load_array("earp-vhf"),
    )
    with Recorder(tmp_path / "take", array=clocked, frequencies_hz=()) as recorder:
        for block in live:
            recorder.write(block)
    streamed = bearings((frames.decode(frames.encode(block)) for block in live), array=clocked)
    for found in (bearings(live, array=clocked), list(cdf.find_bearings(tmp_path / "take")), streamed):
        assert [bearing.flags for bearing in found] == [("relative",)] * 3


def test_a_subscriber_that_missed_the_loss_of_the_count_is_told_of_it():
    first, second, *rest = blocks(scene(emitter(), faults={"start_slot": 3}, duration_s=0.6))
    with closing(Publisher(str(free_port()))) as publisher:
        publisher.send(first)
        publisher.send(dataclasses.replace(second, uncounted=True))
        with closing(Subscriber(publisher.address)) as subscriber:
            wait_for(lambda: subscriber.receive() and publisher.has_subscriber(0))
            for block in rest:
                publisher.send(block)
            received = [wait_for(lambda: isinstance(event := subscriber.receive(10), Block) and event) for _ in rest]
    assert [block.uncounted for block in received] == [True] + [False] * (len(rest) - 1)
    assert {bearing.flags[-1] for bearing in bearings(received)} == {"relative"}


@pytest.mark.parametrize("between", [[], [End()]])
def test_whoever_speaks_first_after_a_restart_is_not_the_known_transmitter(between):
    before = blocks(scene(emitter(100), plan=FREE), run="a", start_time_ns=0)
    after = blocks(scene(emitter(190), plan=FREE), run="b", start_time_ns=10**9)
    found = bearings([*before, *between, *after], known_bearing_deg=100)
    assert [bearing.flags for bearing in found] == [()] * 3 + [("relative",)] * 3


@pytest.mark.parametrize("start_time_ns", [None, 0])
def test_a_recording_played_again_begins_with_the_known_transmitter_again(start_time_ns):
    lap = [*blocks(scene(emitter(), plan=FREE, faults={"start_slot": 3}), start_time_ns=start_time_ns), End()]
    found = trusted(bearings(lap * 2, known_bearing_deg=100))
    assert len(found) == 6
    assert worst_deg(found, 100) < 1


def test_with_a_heading_a_known_bearing_is_true():
    heading = Pose(heading_deg=90.0)
    found = bearings(blocks(scene(emitter(), plan=FREE, faults={"start_slot": 3}), heading), known_bearing_deg=190)
    assert len(trusted(found)) == 3
    assert worst_deg(found, 190) < 1


def test_with_a_heading_calibrate_and_the_doctor_take_true_bearings(recording):
    path, facing = recording.with_name("cal.json"), ["--heading", 30, "--bearing", 130]
    assert run_cdf("calibrate", recording, *facing, "--output", path).returncode == 0
    assert worst_deg(list(cdf.find_bearings(recording, heading_deg=30, calibration=path)), 130) < 0.3
    assert "FAULT" not in run_cdf("doctor", recording, *facing).stdout


def test_a_survey_counts_from_the_first_sample_of_a_recording_begun_part_way(tmp_path):
    legs = [emitter(120 * n, start_s=n / 5, stop_s=(n + 1) / 5, carrier_offset_hz=50 * n) for n in range(3)]
    late = blocks(scene(*legs, duration_s=0.6), lead=61_440)  # a whole number of cycles
    write_sigmf(tmp_path / "walk", late[0].info, late, "synthetic")
    assert open_source(str(tmp_path / "walk")).duration_s == pytest.approx(0.6)
    (tmp_path / "walk.csv").write_text("start_s,stop_s,bearing_deg\n0,0.2,0\n0.2,0.4,120\n0.4,0.6,240\n")
    done = run_cdf("calibrate", "walk", "--survey", "walk.csv", "--output", "cal.json", cwd=tmp_path)
    assert [float(row.split()[2]) for row in done.stdout.splitlines()[1:]] == pytest.approx([0] * 8, abs=1)


def test_an_audio_calibration_holds_only_at_its_own_rotation_rate():
    slow, fast = (scene(plan={"rotation_hz": hz, "sync": "reference"}).array for hz in (1000, 1600))
    made = Calibration(format=FORMAT, version=VERSION, array=slow, frequency_hz=None, audio_turn_deg=70.0)
    assert made.check(slow, True, []) == []
    with pytest.raises(InputError, match="another rotation rate"):
        made.check(fast, True, [])
