"""Winding on through a simulation."""

from contextlib import closing

import pytest

from cdf.model.settings import SourceOptions
from cdf.sim import receiver
from cdf.sources.opening import open_source


def test_the_end_of_the_hunt_is_reached_without_simulating_the_drive(monkeypatch):
    source, stretches, switch_run = open_source("hunt", SourceOptions()), [], receiver.SwitchRun
    monkeypatch.setattr(receiver, "SwitchRun", lambda *given: stretches.append(given) or switch_run(*given))
    wanted_s = source.duration_s - 2
    with closing(source.events_from(wanted_s)) as events:
        block = next(events)
    assert block.index / block.info.sample_rate_hz == pytest.approx(wanted_s, abs=1e-3)
    assert block.pose is not None and len(stretches) == 1
