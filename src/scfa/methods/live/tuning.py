"""The tuned numbers of the live method."""

# Seconds. It is the most that a call or a recogniser does not mind.
LIVE_LATENCY = 0.064
# Seconds in a sub-frame and a frame. Half those for files, so that a few seconds hold enough of them.
LIVE_SUBFRAME, LIVE_FRAME = 0.128, 0.192
# Seconds between the sub-frames that enter the model. Closer ones would repeat each other.
LIVE_MODEL_HOP = 0.032
# Frames in the segment, about 6 s, and the fewest that are worth fitting.
LIVE_FRAMES, LIVE_LEAST_FRAMES = 32, 3
# Frames that each talker keeps in the segment however long the pause, and those that outlast a move.
LIVE_RESERVED_FRAMES, LIVE_FRAMES_AFTER_MOVE = 3, 5
# Steps of each fit. It starts from the last one, and comes round again within a second.
LIVE_STEPS = 2
# Bins in one update of WPE, so that it fits in a hop, and the most such updates in a round at high rates.
LIVE_BINS_PER_UPDATE, LIVE_MOST_UPDATES = 96, 16
# Updates of the fit for each of WPE, since the fit takes longer for each bin.
LIVE_FITS_PER_PREDICTION = 3
# The share of the last hop's PSDs that is kept. It steadies them without smearing onsets.
LIVE_POWER_MEMORY = 0.2
# Seconds over which the levels and the DC offsets are averaged: longer than a pause between sentences.
LIVE_LEVEL_MEMORY = 4.0
# The share of the mean power that every tile and microphone is taken to have, so that silence divides by no zero.
LIVE_LEAST_LEVEL = 1e-9
# The share of a tile's power that γ has at least, which keeps Σ invertible before any noise has been learnt.
LIVE_LEAST_LATE = 1e-6
# The share of the loudest microphone's power, −60 dB, below which the reference is dead.
LIVE_DEAD_REFERENCE = 1e-6
# Hops that are read from a file at once. It only saves calls.
LIVE_HOPS_PER_BLOCK = 128
