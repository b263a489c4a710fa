"""The tuned numbers of the live method.

Those of detecting the sources are in `scene/tracking`. Those that it shares with the method for files are in `filters`
and `fitting`.
"""

# Timing

# Seconds. It is the most that a call or a recogniser does not mind.
LATENCY = 0.064
# Seconds in a sub-frame of the filter. Longer ones gain nothing under a window that must fall within the latency.
FILTER_SUBFRAME = 0.128
# Sub-frames in the segment, about 6 s, and in each frame of the parameters that the user reads.
SUBFRAMES, PER_FRAME = 192, 6

# Linear prediction

# Hops in a sub-frame of the prediction. More hardly predict better.
PREDICTION_OVERLAP = 3
# Hz at which its bands end. The second has half the taps and the third a third, as a tail dies sooner there.
PREDICTED_BANDS = (2000.0, 4000.0, 8000.0)
# Taps times microphones. More take longer to learn than a talker stays still.
MOST_UNKNOWNS = 32
# The prior variance of the first tap over all microphones. That of later ones decays as a room does.
TAP_VARIANCE = 2.0
# Seconds over which the phase advance of a held note is measured. With fewer, speech passes for notes.
HELD_LAG = 0.128

# The fit

# The fraction of the way that a bin's shares of the power move towards its band's before a step: in the stored
# sub-frames, and in the newest one, which is filtered.
TIE, FILTER_TIE = 0.35, 0.15
# The weight of all the bands of speech beside a band's own. More mixes two talkers who speak at once.
OVERALL_SHARE = 0.1
# The weight of the prior on a transfer function, in sub-frames. With less a bin strays to another source, and with
# more it learns slowly.
PRIOR_WEIGHT = 6.0
# The share of a bin's power that is added to each PSD before a step, since one of zero would stay there.
LEAST_SHARE = 0.001
# The share of a source's power that is spread like Φ when all sources go to one output. A talker's early reflections
# then stay in the output before their RATF has been learnt, and leakage between the sources does no harm.
ENHANCED_LEAKAGE = 1.0
# Seconds of quiet after which a column is held as it is, while the segment still has most of its speech.
HELD_AFTER = 2.0

# Sharing out the time

# The work of one call of the fit, of which a model hop has two: at least, and while a column is new. The unit is one
# sub-frame of one run of bins, which the SIMD lanes take together.
BUDGET, NEW_BUDGET = 300, 1500
# In the same unit: the most work in one call of the kernel, which keeps it short. The rest of a step takes as long.
COST_PER_CALL = 800

# Outputs

# The share of the power above the steady noise, −4 dB, that the columns should explain. Below it they have missed a
# source, and the residual passes through.
LEAST_EXPLAINED = 0.4
# The same at the onset of a word, which is nearly all direct sound.
LEAST_ONSET_EXPLAINED = 0.7
# Talkers that an enhanced output remembers through their pauses. Each costs a column.
ENHANCED_TALKERS = 3
# Seconds over which the explained power is averaged at an onset: about one phone.
ONSET_MEMORY = 0.05
# Standard deviations times seconds: the total excess that a talker gathers without an output before the user is
# warned. It takes seconds of speech, which is longer than a move takes.
SHARING_EXCESS = 4.0
# The log odds against a talker up to which a sound that is left out gets a warning. A few seconds can mislead.
WARNED_ODDS = 4.0
# Seconds between events, which gives a few for each word.
EVENT_SPACING = 0.128
# Events that are kept for a caller who does not collect them: minutes' worth.
MOST_EVENTS = 4096
