"""The tuned numbers of linear prediction and of the Wiener filter."""

# Linear prediction (WPE)

# Seconds. Short enough for a few taps to follow the tail, and long enough for the bins to be independent.
PREDICTION_SUBFRAME = 0.064
# Hops. Four are one whole sub-frame, so the direct sound and the first 50 ms or so are never predicted.
PREDICTION_DELAY = 4
# The least variance, as a share of a bin's mean power. Without it, the near-silent sub-frames decide the filter.
VARIANCE_FLOOR = 0.03
# A share of the correlations' diagonal, which covers the rounding of single precision.
PREDICTION_LOADING = 1e-6
# A share of the microphones' total power, which keeps their whitening finite when two of them hear the same.
WHITENING_LOADING = 1e-5
# How many times more is predicted by chance than from independent sub-frames: these overlap, and count for half.
CHANCE = 2.0
# Taps, and taps times microphones. The time grows with the square of the second.
MOST_TAPS, MOST_UNKNOWNS = 10, 80
# Sub-frames. With fewer for each unknown, the filter begins to predict the direct sound by chance.
SUBFRAMES_PER_UNKNOWN = 12

# Live linear prediction

# Seconds for which a sub-frame counts in the correlations: enough to learn from, while a move is still followed.
LIVE_MEMORY = 8.0
# Seconds between taps, and the taps that are skipped. Together they spare the same 64 ms as on files.
LIVE_TAP_SPACING, LIVE_DELAY = 0.032, 2
# Taps times microphones. More could not be solved for within a hop.
LIVE_MOST_UNKNOWNS = 20
# A share of the correlations' diagonal. It is heavier than on files, since the filter meets sound it has not seen.
LIVE_LOADING = 1e-4
# The most power that a prediction may have, in times the sub-frame's own, where a sound stops short.
LIVE_MOST_TAIL = 4

# The Wiener filter

# The share of a lone source's power that is early reflections which its RATF misses. Several sources divide it.
SPILL = 0.1
