"""Which of the two fitters serves a channel."""

from cdf.dsp.condition.channel import TUNING_ROOM, Baseband
from cdf.dsp.condition.setup import Setup
from cdf.dsp.measure.compact.meter import CompactMeter
from cdf.dsp.measure.fit import Place
from cdf.dsp.measure.measurement import Measurement
from cdf.dsp.measure.meter import Hint, Meter
from cdf.dsp.search.blocks import Block
from cdf.dsp.timing.folding import fold_channel, rows_of
from cdf.dsp.timing.slots import Timing


class ChannelMeter:
    def __init__(self, setup: Setup) -> None:
        channel, self._least_db = setup.channel, setup.settings.squelch_db
        self.compact, self._meter = CompactMeter(setup), Meter(setup.array, channel.frequency_hz)
        room_hz = TUNING_ROOM / 2 * channel.bandwidth_hz
        self._hint = Hint(Place.of_channel(channel), channel.offset_hz, room_hz, channel.bandwidth_hz)

    def by_folding(self, baseband: Baseband, timing: Timing) -> list[Measurement] | None:
        """One for each stretch in which the squelch is open, in order. None if only the compact fitter can serve."""
        fold = rows_of(baseband.channel).serve(baseband.stop_s - baseband.start_s) and fold_channel(baseband, timing)
        if not fold:
            return None
        self._meter.next_window()
        found = [each for signal in self._meter.measure(Block.of(fold), self._hint) for each in signal.stretches]
        found = [each for each in found if self._least_db is None or each.strength.snr_db >= self._least_db]
        return sorted(found, key=lambda each: each.bounds_s or ())

    def measure(self, baseband: Baseband, timing: Timing) -> list[Measurement]:
        """By either fitter, with nothing presumed of the aerials."""
        if (found := self.by_folding(baseband, timing)) is not None:
            return found
        stretches = self.compact.stretches(baseband, timing)
        return [each for stretch in stretches if (each := self.compact.measure(*self.compact.guesses(stretch)))]
