"""The maximum-likelihood method: every sideband, properly weighted (§4.2).

It works in two stages. The first measures what each slot hears, h, assuming nothing of the array, by finding
the phases that leave the signal's spectrum most compact once they are taken out. The second fits a plane wave
to h as a beamformer would. So a site or a cable that spoils the plane wave cannot mislead the first stage.
"""
