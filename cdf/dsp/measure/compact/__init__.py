"""The second fitter, for a switch slower than the modulation.

The folded spectrum needs a signal that fills only a few of its rows, and many turns of the switch. With a slow switch,
a wide signal or a short packet it has neither. This fitter finds the phases that leave the signal's spectrum most
compact once they are taken out. It needs only a few turns, and any width, but takes a neighbour's sidebands for noise.
"""
