"""The tuned numbers of the live method.

Those of detecting the sources are in `scene/tracking`. Those that it shares with the method for files are in `filters`
and `fitting`.
"""

# Timing

# Seconds. It is the most that a call or a recogniser does not mind.
LATENCY = 0.064
# Seconds in a sub-frame. Longer ones gain nothing under a window that must fall within the latency.
SUBFRAME = 0.128
# Seconds between the sub-frames that enter the segment. Closer ones would repeat each other.
MODEL_HOP = 0.032
# Sub-frames in the segment, about 6 s, and in each frame of the parameters that the user reads.
SUBFRAMES, PER_FRAME = 192, 6
# Hops that are read from a file at once. It only saves calls.
HOPS_PER_BLOCK = 128

# Linear prediction

# Hops in a sub-frame of the prediction. More hardly predict better.
PREDICTION_OVERLAP = 3
# Hz at which its bands end. The second has half the taps and the third a third, as a tail dies sooner there.
PREDICTED_BANDS = (2000.0, 4000.0, 8000.0)
# Taps times microphones. More take longer to learn than a talker stays still.
MOST_UNKNOWNS = 32
# The prior variance of the first tap over all microphones, and the seconds in which that of later ones falls by 1/e.
TAP_VARIANCE, TAP_DECAY = 2.0, 0.07
# Seconds for which a sub-frame counts in the filter: about one turn, since each talker's place needs its own filter.
PREDICTION_MEMORY = 4.0
# The least variance of a sub-frame, as a share of its bin's mean. It is higher than for files, so that the first loud
# words of a new talker count for more.
VARIANCE_FLOOR = 0.1
# Seconds over which the phase advance of a held note is measured, and averaged. With fewer, speech passes for notes.
HELD_LAG, HELD_MEMORY = 0.128, 1.0
# The most power that a prediction may have, in times the hop's own, for when a sound stops abruptly.
MOST_TAIL = 1.0
# The greatest gain on the predicted tail, in times the least-squares gain. With more, the bin would become louder.
MOST_TAIL_GAIN = 2.0

# The fit

# The fraction of the way that a bin's shares of the power move towards its band's before a step: in the stored
# sub-frames, and in the newest one, which is filtered.
TIE, FILTER_TIE = 0.35, 0.15
# The weight of all the bands of speech beside a band's own. More mixes two talkers who speak at once.
OVERALL_SHARE = 0.1
# The weight of the prior on a transfer function, in sub-frames. With less a bin strays to another source, and with
# more it learns slowly.
PRIOR_WEIGHT = 6.0
# Loading of Φ. It is lighter than on files, since the prior keeps the gain errors of a small array from growing.
COHERENCE_LOADING = 0.002
# Steps for the PSDs of a new sub-frame in the lowest block. More hardly change them.
REFITS = 2
# The share of a bin's power that is added to each PSD before a step, since one of zero would stay there.
LEAST_SHARE = 0.001
# The share of a bin's power that γ has at least, which keeps Σ invertible before any noise has been learnt.
LEAST_LATE = 1e-6
# The share of a source's power that is spread like Φ when all sources go to one output. A talker's early reflections
# then stay in the output before their RATF has been learnt, and leakage between the sources does no harm.
ENHANCED_LEAKAGE = 1.0
# Seconds of quiet after which a column is held as it is, while the segment still has most of its speech.
HELD_AFTER = 2.0
# The noise that a failed microphone is given, in times the loudest bin's power, so that it gets no weight.
FAILED_NOISE = 1e4
# Seconds for which the tracker waits for a failed microphone, before it goes on with the others.
FAILURE_WAIT = 3.0

# The room

# Sub-frames that make a full estimate of the room, and the fewest for a first one. A longer segment is thinned out to
# the first number, since neighbours repeat each other. With fewer, the steady noise counts only in proportion.
ROOM_SUBFRAMES, LEAST_ROOM_SUBFRAMES = 48, 8

# Sharing out the time

# The work of one call of the fit, of which a model hop has two: at least, and while a column is new. The unit is one
# sub-frame of one run of bins, which the SIMD lanes take together.
BUDGET, NEW_BUDGET = 300, 1500
# Seconds for which a column is new. The work then falls with its age, as there is less and less left to learn.
NEW_FOR = 2.0
# In the same unit: the most work in one call of the kernel, which keeps it short; and the cost of the rest of a step.
COST_PER_CALL, FIT_OVERHEAD = 800, 800
# Blocks, of about 2 kHz each, that have a rate of their own. All higher ones share the last.
RANKED_BLOCKS = 4
# Sub-frames between updates of the room, 1 s; and those after which that wait has grown by one, from none at the start.
ROOM_EVERY, ROOM_SLOWING = 32, 8

# Levels

# Seconds over which the levels and the DC offsets are averaged: longer than a pause between sentences.
LEVEL_MEMORY = 4.0
# The share of the mean power that every time-frequency bin is taken to have, which keeps divisors above zero.
LEAST_LEVEL = 1e-9
# The share of the loudest microphone's power, −60 dB, below which the reference is dead.
DEAD_REFERENCE = 1e-6

# Outputs

# The share of the power above the steady noise, −4 dB, that the columns should explain. Below it they have missed a
# source, and the residual passes through.
LEAST_EXPLAINED = 0.4
# The same at the onset of a word, which is nearly all direct sound.
LEAST_ONSET_EXPLAINED = 0.7
# Talkers that an enhanced output remembers through their pauses. Each costs a column.
ENHANCED_TALKERS = 3
# Seconds over which those powers are averaged, so that the tail of a word is judged with the word.
WORD_MEMORY = 0.5
# The same at the onset of a word: about one phone.
ONSET_MEMORY = 0.05
# Standard deviations times seconds: the total excess that a talker gathers without an output before the user is
# warned. It takes seconds of speech, which is longer than a move takes.
SHARING_EXCESS = 4.0
# The log odds against a talker up to which a sound that is left out gets a warning. A few seconds can mislead.
WARNED_ODDS = 4.0
# Seconds between events: about a syllable.
EVENT_SPACING = 0.128
# Events that are kept for a caller who does not collect them: minutes' worth.
MOST_EVENTS = 4096
