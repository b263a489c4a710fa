"""From spectra and a first guess to the parameters, with each source the same one in every bin.

The PSDs are fitted in three places. `segment` fits all the parameters to frames, with the solver. `powers` then refits
the PSDs of a file's single sub-frames, with the rest held. `scoring` fits a live signal in steps of bounded cost.
"""
