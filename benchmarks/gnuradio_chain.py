"""The double-delay chain from stock GNU Radio blocks: the yardstick for speed.py.

Run it with a Python that has GNU Radio: gnuradio_chain.py FILE.cu8 RATE_HZ OFFSET_HZ STYLE
It prints one bearing for each tenth of a second. The array is earp-vhf.

STYLE `plain` reads RTL-SDR bytes the usual way (to float, less 127.5, I and Q apart, to complex) and has a filter
with a transition a tenth of the output rate wide. `lean` has the cheapest conversion that stock blocks allow,
and a filter a third as long that still gives the bearing.
"""

import cmath
import math
import sys

from gnuradio import blocks, gr
from gnuradio import filter as filters

CHANNEL_RATE_HZ = 200e3
DWELL_SAMPLES = 6
ROTATION_HZ = CHANNEL_RATE_HZ / (8 * DWELL_SAMPLES)


def main(path, rate_hz, offset_hz, style):
    graph = gr.top_block()
    source = blocks.file_source(gr.sizeof_char, path)
    if style == "lean":
        to_complex = blocks.interleaved_char_to_complex(False, 128.0)
        graph.connect(source, blocks.add_const_bb(128), to_complex)  # turning the top bit over makes them signed
    else:
        parts, to_complex = blocks.deinterleave(gr.sizeof_float), blocks.float_to_complex()
        graph.connect(source, blocks.uchar_to_float(), blocks.add_const_ff(-127.5), parts)
        graph.connect((parts, 0), (to_complex, 0))
        graph.connect((parts, 1), (to_complex, 1))
    taps = filters.firdes.low_pass(1, rate_hz, 70e3, 60e3 if style == "lean" else 20e3)
    last = filters.freq_xlating_fir_filter_ccf(round(rate_hz / CHANNEL_RATE_HZ), taps, offset_hz, rate_hz)
    graph.connect(to_complex, last)
    for _ in range(2):
        delay, mixer = blocks.delay(gr.sizeof_gr_complex, DWELL_SAMPLES), blocks.multiply_conjugate_cc()
        graph.connect(last, (mixer, 0))
        graph.connect(last, delay, (mixer, 1))
        last = mixer
    sink = blocks.vector_sink_c()
    rotator = blocks.rotator_cc(math.tau * ROTATION_HZ / CHANNEL_RATE_HZ)
    graph.connect(last, rotator, blocks.integrate_cc(round(CHANNEL_RATE_HZ / 10)), sink)
    graph.run()
    # The fundamental is −j·J₁·e^{jθ}, late by 1½ dwells and the filter.
    late = 1.5 / 8 + ROTATION_HZ * (len(taps) - 1) / 2 / rate_hz
    for tone in sink.data():
        print(f"{math.degrees(cmath.phase(tone * 1j) - math.tau * late) % 360:.1f}")


main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]), sys.argv[4])
