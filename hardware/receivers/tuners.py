"""Facts about the tuners in RTL-SDRs, numbered as librtlsdr numbers them."""

E4000, FC0012, FC0013, FC2580, R820T, R828D = range(1, 7)

# The oscillator of an R820T or R828D goes down to 1770 MHz / 64, and sits 1.45 MHz or more above the centre. Asked for
# less, the driver reports success, and the tuner hears some other frequency or none.
LOWEST_TUNED_HZ = 26.3e6
DIRECT_INPUT = 2  # the converter's Q input, to which a V3 and its copies lead HF, past the tuner
DIRECT_HZ = 28.8e6  # the converter's own rate

RANGES = {
    E4000: ("E4000", 52e6, 2200e6),
    FC0012: ("FC0012", 22e6, 949e6),
    FC0013: ("FC0013", 22e6, 1100e6),
    FC2580: ("FC2580", 146e6, 924e6),
    R820T: ("R820T", 0.1e6, 1766e6),  # with direct sampling
    R828D: ("R828D", 0.5e6, 1766e6),  # in a V4
}
# In tenths of a dB. These two tuners take no other values; the rest find their own nearest.
GAINS = {E4000: (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420), FC0012: (-99, -40, 71, 179, 192)}
