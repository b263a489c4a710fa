"""The tuned numbers of cancelling the echo of what a device played."""

# The echo path

# Standard deviations above chance from which a peak of the squared correlation is an echo. Squares have a long tail.
SURE_LAG = 14.0
# The error of a drift, 30 ppm, from which the path is started anew, since its corrections would not catch up.
DRIFT_ERROR = 30e-6
# Seconds of the path before its strongest peak, and in all. After that a room with a T60 of 0.8 s has lost 38 dB.
PATH_LEAD, PATH_LENGTH = 0.016, 0.528
# Hz, and the share of that length which is fitted there. Rooms ring the longest at low frequencies.
PATH_SHARES = (1000.0, 4000.0, 12000.0), (1.0, 0.6, 0.25)
# The factor by which a band's prior power gain may exceed the broadband one. It restrains bands that are hardly played.
MOST_PRIOR_GAIN = 3.0
# The signed shares of the played peak at which the loudspeaker's piecewise linear curve may bend.
KNOTS = (-0.6, -0.35, -0.15, 0.0, 0.15, 0.35, 0.6)
# The prior standard deviation of one step of a bend, the drift or the gain. It holds a bend that no sample reaches.
STEP_PRIOR = 0.1
# The least variance of a bin's error, as a share of its echo's power: −35 dB, which the model cannot get below.
MODEL_ERROR = 3e-4
# The weight of the echo's earlier gain, in time-frequency bins. It holds the gain while little is played.
GAIN_PRIOR = 30.0
# The least error of a bin from which that gain is taken, as a share of its echo's present and mean power: −25 dB.
GAIN_ERROR = 3e-3

# The residual echo. Its leakage is its power as a share of that of the predicted echo.

# The share of the echo's mean power that distortion spreads over the whole spectrum.
DISTORTION_SHARE = 0.1
# The quantile of the error that is taken for echo alone. Local speech fills few bins, so it hardly raises that.
RESIDUAL_QUANTILE = 0.25
# The over-subtraction factor. The residual echo fluctuates far above the low quantile at which it is measured.
RESIDUAL_MARGIN = 12.0

# Files

# dB by which a correction of one block's path must lower the error, for another to follow.
LEAST_PROGRESS_DB = 0.2

# Live

# Seconds of the past that the path is fitted to.
LIVE_WINDOW = 6.0
# Steps of the fit in each second. Each takes a few milliseconds, and a correction takes about thirty.
LIVE_STEPS = 62.5
# The share of a stream's latency that the canceller takes where a separator follows it.
LATENCY_SHARE = 0.5
