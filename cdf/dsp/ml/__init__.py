"""The maximum-likelihood method: every sideband, properly weighted (§4.2).

It works in two stages. The first (`meter.py`) measures what each slot hears, h, and assumes nothing of the array.
The second finds the wave that gives h. So a site or a cable that spoils the plane wave cannot mislead the first stage.
"""
