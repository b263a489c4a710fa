"""The tuned numbers of the votes, and of following talkers live."""

# Votes

# Hz: where speech has both power and a usable phase difference.
BAND = (250.0, 7000.0)
# Bins that vote together. One bin alone is aliased on a wide array, and many more would mix talkers.
PATCH_BINS = 8
# Lags of the cross-correlation per sample of the band, which puts a delay within 20 µs.
OVERSAMPLING = 4
# Loading of the diffuse coherence before it is whitened. Less would blow up the gain errors of a small array.
WHITENING_LOADING = 0.1
# The least power, at unit channel power, that a tile must pass to vote in full. An empty band then has no vote.
LEAST_VOTING_POWER = 1e-7

# The scatter of one talker's votes without geometry, in seconds of delay.
BLIND_PEAK_WIDTH = 3e-5

# Peaks

# The nearness above which two candidates belong to one peak: about 1.5 times the scatter.
SAME_PEAK = 0.3
# The share of a moment's votes that a peak must hold to dominate it.
LEAST_VOTES = 0.25
# The quantile of the votes over time from which a moment counts in full. Pauses count for less.
FULL_VOTES_QUANTILE = 0.7
# The share of the time for which a peak must dominate to come before those that never do.
LEAST_TIME = 0.012

# Live tracking

# Seconds of votes that are kept: a few syllables of each talker.
TRACKING_MEMORY = 2.5
# Seconds for which a direction must have dominated to take a free output, a quiet neighbour's, or a long unused one.
TO_ARRIVE, TO_MOVE, TO_DISPLACE = 0.08, 0.15, 0.8
# Seconds of quiet after which a talker may have moved, and may have left.
MOVED, LEFT = 0.6, 3.0
# Seconds of a frame for which a talker must dominate to be heard in it.
HEARD = 0.01
# The nearness above which a peak is a known talker's: about 14°.
SAME_TALKER = 0.02
# Frames whose delays are kept as blind candidates: about 9 s.
LIVE_BLIND_CANDIDATES = 48
# The factor by which the estimate of a bin's median power steps up or down in each frame.
FLOOR_STEP = 1.2
