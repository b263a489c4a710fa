"""The tuned numbers of cancelling the echo of what a device played.

The sub-frame, and the other numbers that describe speech and arrays in general, are in `recording/tuning.py`.
"""

# The echo path

# Seconds by which the echo may come after the played channel, and before it, as when the microphone is recorded early.
MOST_LAG, MOST_LEAD = 0.6, 0.3
# Seconds in each excerpt from which the lag is found. A drift would smear the peak of a longer one.
LAG_EXCERPT = 1.5
# Standard deviations above chance from which a peak of the squared correlation is an echo. Squares have a long tail.
SURE_LAG = 14.0
# Seconds of lag below which a played channel may be a microphone of the array: 30 cm. A loudspeaker adds its own delay.
LEAST_LAG = 0.0009
# The error of a drift, 30 ppm, from which the path is started anew, since its corrections would not catch up.
DRIFT_ERROR = 30e-6
# Seconds of the path before its strongest peak, and in all. After that a room with a T60 of 0.8 s has lost 38 dB.
PATH_LEAD, PATH_LENGTH = 0.016, 0.528
# Hz, and the share of that length which is fitted there. Rooms ring the longest at low frequencies.
PATH_SHARES = (1000.0, 4000.0, 12000.0), (1.0, 0.6, 0.25)
# Seconds in which the power of a room's response falls by a factor of e: a T60 of 0.55 s. The prior variance of the
# path's taps decays so, and the residual echo does too.
ROOM_DECAY = 0.04
# The factor by which a band's prior power gain may exceed the broadband one. It restrains bands that are hardly played.
MOST_PRIOR_GAIN = 3.0
# The signed shares of the played peak at which the loudspeaker's piecewise linear curve may bend.
KNOTS = (-0.6, -0.35, -0.15, 0.0, 0.15, 0.35, 0.6)
# The least variance of a bin's error, as a share of its echo's power: −35 dB, which the model cannot get below.
MODEL_ERROR = 3e-4
# The same as a share of the bin's mean power, −45 dB, so that digital silence does not decide the fit.
VARIANCE_FLOOR = 3e-5
# Hz either way over which the prior, the test against chance and the leakage are averaged. One bin is too noisy.
TRUST_BAND = 100.0
# Seconds over which the echo's gain is tracked. A change of volume is caught within a syllable.
GAIN_MEMORY = 0.12
# The weight of the previous gain, in time-frequency bins. It holds the gain while little is played.
GAIN_PRIOR = 30.0
# The least error of a bin from which that gain is taken, as a share of its echo's present and mean power: −25 dB.
GAIN_ERROR = 3e-3

# The residual echo. Its leakage is its power as a share of that of the predicted echo.

# Hz either way over which the error of a path spreads, and the share of the echo's mean power that distortion spreads.
SPREAD_BAND, DISTORTION_SHARE = 60.0, 0.1
# The quantile of the error that is taken for echo alone. Local speech fills few bins, so it hardly raises that.
RESIDUAL_QUANTILE = 0.25
# The share of the sub-frames, those with the strongest echo, in which the leakage is measured.
STRONGEST_SHARE = 0.2
# Seconds in which the leakage may double, and the seconds of signal from which it is first trusted. While both ends
# talk without a pause, it is overestimated.
LEAKAGE_DOUBLING, LEAST_LEAKAGE_WINDOW = 6.0, 4.0
# The over-subtraction factor. The residual echo fluctuates far above the low quantile at which it is measured.
RESIDUAL_MARGIN = 12.0
# Hz either way over which the error's power is averaged, which steadies the suppressor's gain.
ERROR_BAND = 32.0

# Files

# Seconds that one path serves, and seconds either side that it is also fitted to.
PIECE, PIECE_MARGIN = 8.0, 3.0
# The most corrections of one piece's path, and the dB by which one must lower the error for another to follow.
MOST_ROUNDS, LEAST_PROGRESS_DB = 8, 0.2

# Live

# Seconds of the past that the path is fitted to, and the least from which it is.
LIVE_WINDOW, LEAST_LIVE_WINDOW = 6.0, 0.5
# Steps of the fit in each second. Each takes a few milliseconds, and a correction takes about thirty.
LIVE_STEPS = 62.5
# The share of a stream's latency that the canceller takes where a separator follows it.
LATENCY_SHARE = 0.5
