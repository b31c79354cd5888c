"""Getting a source's events at the right pace."""

import math
from collections.abc import Generator

from cdf.model.settings import Settings
from cdf.model.stream import Event, Source, paced


def played(source: Source, speed: float, loop: bool = False) -> Generator[Event, None, None]:
    """The source's events; a recording's come at `speed` times real time."""
    while True:
        yield from source.events() if source.live or speed == math.inf else paced(source.events(), speed)
        if not loop:
            return


def warmed(source: Source, events: Generator[Event, None, None], method: str | None) -> Generator[Event, None, None]:
    """A live source will not wait while the chain's loops are loaded, so run a scrap of the demo through first."""
    if source.live:
        from msgspec.structs import replace

        from cdf.engine.pipeline import Pipeline
        from cdf.sim.scene import DEMO, load_scene
        from cdf.sim.source import SceneSource

        scrap = SceneSource(replace(load_scene(DEMO), duration_s=0.02))
        like = "ml" if method in (None, "ml") else "double-delay"  # the paper's other systems share its loops
        list(Pipeline(Settings(window_s=0.02, method=like)).run(scrap.events()))
    yield from events
