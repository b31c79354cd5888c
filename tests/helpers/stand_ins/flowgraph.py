"""A real GNU Radio flowgraph that plays a file of complex floats into a ZeroMQ sink, over and over.

Run it with a Python that has GNU Radio: flowgraph.py FILE RATE_HZ ADDRESS pub|push TAGS KEY
It prints the address that it has bound, and ends when its standard input closes.
"""

import sys

import pmt
from gnuradio import blocks, gr, zeromq

EVERY_KIND = [
    *(pmt.PMT_T, pmt.PMT_F, pmt.PMT_NIL, pmt.intern("word"), pmt.from_long(7), pmt.from_long(1 << 40)),
    *(pmt.from_uint64(1 << 63), pmt.from_double(0.5), pmt.from_complex(1j), pmt.to_pmt({"a": 1, "b": (2.0, "c")})),
    *(pmt.cons(pmt.PMT_T, pmt.PMT_F), pmt.make_vector(3, pmt.from_long(1))),
    *(getattr(pmt, f"make_{kind}{bits}vector")(3, 1) for kind in "us" for bits in (8, 16, 32, 64)),
    *(getattr(pmt, f"make_{kind}{bits}vector")(3, 1) for kind in "fc" for bits in (32, 64)),
]


def main(path, rate_hz, address, kind, tags, key):
    graph, size = gr.top_block(), gr.sizeof_gr_complex
    if kind == "pub":
        sink = zeromq.pub_sink(size, 1, address, 100, tags, -1, key)
    else:
        sink = zeromq.push_sink(size, 1, address, 100, tags, -1)
    strobe = blocks.tags_strobe(size, _vector(EVERY_KIND), 5000, pmt.intern("strobe"))
    adder = blocks.add_cc()
    graph.connect(strobe, (adder, 1))
    graph.connect(blocks.file_source(size, path, True), adder, blocks.throttle(size, rate_hz), sink)
    graph.start()
    print(sink.last_endpoint(), flush=True)
    sys.stdin.read()


def _vector(items):
    vector = pmt.make_vector(len(items), pmt.PMT_NIL)
    for number, item in enumerate(items):
        pmt.vector_set(vector, number, item)
    return vector


main(sys.argv[1], float(sys.argv[2]), sys.argv[3], sys.argv[4], sys.argv[5] == "True", sys.argv[6])
