"""The first stage of `ml`: what each slot hears, by whichever way suits the stretch in hand."""

from collections.abc import Iterator
from functools import cached_property

from cdf.dsp.condition.channel import Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.measurement import Measurement, Untwist
from cdf.dsp.ml.compact.meter import CompactMeter
from cdf.dsp.ml.folded.meter import FoldedMeter
from cdf.dsp.timing.folding import rows_of
from cdf.dsp.timing.slots import Timing


class Meter:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.compact = CompactMeter(setup)

    @cached_property
    def _folded(self) -> FoldedMeter:
        return FoldedMeter(self._setup)

    def measure(self, baseband: Baseband, timing: Timing, untwist: Untwist) -> Iterator[Measurement]:
        """One for each stretch in which the squelch is open."""
        least_db = self._setup.settings.squelch_db
        meter = self._folded if rows_of(baseband.channel).serve(baseband.stop_s - baseband.start_s) else self.compact
        return (
            m for m in meter.measure(baseband, timing, untwist) if least_db is None or m.strength.snr_db >= least_db
        )
