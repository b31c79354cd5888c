"""The channel filter, beside its own frequency response."""

import numpy as np
import pytest

from cdf.array.geometry import load_array
from cdf.dsp.condition.channel import Channel
from cdf.dsp.condition.windows import Window
from cdf.model.stream import StreamInfo

RATE_HZ, CENTRE_HZ = 1.024e6, 145e6


@pytest.mark.parametrize("datatype", ["cu8", "ci16_be"])
@pytest.mark.parametrize("length", [3000, 3009, 3018, 3027])  # each remainder of the outputs by four
def test_a_tone_comes_out_as_the_filters_gain_says(datatype, length):
    info = StreamInfo(sample_rate_hz=RATE_HZ, centre_hz=CENTRE_HZ, datatype=datatype, channels=2)
    tone = 0.9 * np.exp(2j * np.pi * 331e3 / RATE_HZ * np.arange(length))
    data = np.zeros((length, 2, 2), info.format.dtype)
    data[:, 1] = np.rint(np.column_stack([tone.real, tone.imag]) * info.format.full_scale + info.format.zero)
    channel = Channel(info, load_array("pico-star"), CENTRE_HZ + 300e3, 12.5e3, port=1)

    baseband = channel.select(Window(info, 0, data, False, 0))

    time_s = baseband.start_s + np.arange(len(baseband.samples)) / channel.rate_hz
    expected = 0.9 * channel.gain(np.array([31e3])) * np.exp(2j * np.pi * 31e3 * time_s)
    assert baseband.samples * baseband.scale == pytest.approx(expected, abs=4e-3)  # the rounding of 8 bits
    assert (length - 1) / RATE_HZ - baseband.stop_s < baseband.start_s + 1 / channel.rate_hz
