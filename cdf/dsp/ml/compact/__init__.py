"""What each slot hears, from the phases that leave the signal's spectrum most compact once they are taken out.

It needs only a few cycles, and any width of signal, but takes a neighbour's sidebands for noise.
"""
