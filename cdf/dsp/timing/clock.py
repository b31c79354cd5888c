"""What every way of finding the slots has in common."""

from collections.abc import Mapping, Sequence

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.survey import Survey
from cdf.dsp.condition.windows import Window
from cdf.dsp.timing.slots import Timing


class Clock:
    """One that reads each window afresh need only have `update`."""

    sees_edges = False  # of a signal, in the latest window

    @property
    def wants_count(self) -> bool:
        """Whether the first slot is unknown, or only presumed."""
        return False

    def update(self, window: Window, basebands: Sequence[Baseband], survey: Survey | None = None) -> Timing | None:
        """The timing of this window; None if the switch has not been found. The survey offers other signals."""
        raise NotImplementedError

    def review(self, timing: Timing, bearings_deg: Mapping[object, float]) -> Timing:
        """The same timing, flagged if the bearings that it gave show that samples were lost.

        Each bearing's key names its signal, and is the same from window to window.
        """
        return timing

    def recount(self, slots: int) -> None:
        """Take the first slot to be this many later than supposed, on the word of a known transmitter."""

    def lose_count(self) -> None:
        """The stream has broken by an unknown number of samples."""

    def skip(self) -> None:
        """The next window will be later in the same recording, so its signals need not be those of the last."""
