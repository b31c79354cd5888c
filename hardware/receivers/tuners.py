"""Facts about the tuners in RTL-SDRs, numbered as librtlsdr numbers them."""

E4000, FC0012, FC0013, FC2580, R820T, R828D = range(1, 7)

# The oscillator of an R820T or R828D goes down to 1770 MHz / 64, and sits 1.45 MHz or more above the centre. Asked for
# less, the driver reports success, and the tuner hears some other frequency or none.
LOWEST_TUNED_HZ = 26.3e6
# Until it is tuned, the maker's driver takes the frequency for 0 Hz. Setting the rate would then put the tuner to sleep
# for direct sampling, and the first tuning would fail to lock. Every tuner reaches this one.
WAKING_HZ = 200_000_000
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
# What rtl_tcp does not tell. Given another gain, the first two tuners refuse it, and an R820T takes the next above.
# fmt: off
_R82XX_DB = (
    0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4, 28.0, 29.7, 32.8, 33.8, 36.4,
    37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6,
)
GAINS_DB: dict[int, tuple[float, ...]] = {
    E4000: (-1.0, 1.5, 4.0, 6.5, 9.0, 11.5, 14.0, 16.5, 19.0, 21.5, 24.0, 29.0, 34.0, 42.0),
    FC0012: (-9.9, -4.0, 7.1, 17.9, 19.2),
    FC0013: (
        -9.9, -7.3, -6.5, -6.3, -6.0, -5.8, -5.4, 5.8, 6.1, 6.3, 6.5, 6.7, 6.8, 7.0, 7.1, 17.9, 18.1, 18.2, 18.4, 18.6,
        18.8, 19.1, 19.7,
    ),
    R820T: _R82XX_DB,
    R828D: _R82XX_DB,
}
# fmt: on
