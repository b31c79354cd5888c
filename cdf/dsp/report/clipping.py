"""What clipping does to a bearing.

It keeps the phases of a strong signal, and loses its levels. It also makes products, with bearings of their own.
"""

from dataclasses import replace

from cdf.dsp.condition.windows import Window
from cdf.dsp.waves.estimate import Estimate
from cdf.model.records import AMBIGUOUS, OVERLOAD

# Times the power that clipping makes. No one product has over a third of it, so a signal with twice that is none.
_NO_PRODUCT = 0.6
_UNSPOILT = 100.0  # the same, for a method whose sigma cannot allow for it
_FLATTENED = 0.01  # of that power: a steady signal's changes of level have then lost a tenth


def despite_clipping(found: Estimate, window: Window) -> Estimate:
    if not (made := window.distortion(*(found.stretch_s or (window.start_s, window.start_s + window.duration_s)))):
        return found
    level_dbfs = found.strength.level_dbfs
    power = 10 ** ((window.power_dbfs() if level_dbfs is None else level_dbfs) / 10)
    if power < made * (_NO_PRODUCT if found.by_phases else _UNSPOILT):
        return replace(found, flags=found.flags | {OVERLOAD, AMBIGUOUS})
    return found.by_phases(found) if found.by_phases and made > _FLATTENED else found
