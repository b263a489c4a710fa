"""The tuned numbers of finding and repairing a channel that fails for a while.

Levels are measured in hops. A cell is as many hops as last one sub-frame.
"""

# Levels

# Seconds in a hop: a period of a high voice, and short enough for a click to stand out.
HOP = 0.004
# Seconds between the samples whose differences make the two bands: from 200 Hz up, and mostly above 3 kHz.
BASS_LAG, TREBLE_LAG = 1 / 1000, 1 / 16000
# The parts of a hop, of 1 ms each, in any of which the samples may be stuck at one value.
STUCK_PARTS = 4
# The windows from all along a recording that give the usual levels, and the step between the hops used for that.
USUAL_WINDOWS, USUAL_STEP = 8, 3
# The share of the time for which a level difference must hold to be the usual one. A channel may fail for the rest.
USUAL_SHARE = 0.4
# Standard deviations above chance from which the correlation of two channels' fluctuations is significant.
SURE_FLUCTUATION = 4.5
# The least slope, in dB per dB, of a channel's level against the others' if it picks up the same sound.
LEAST_SLOPE = 0.5

# Dropouts and bursts. The margin is the level difference from which a channel is an outlier.

# dB that are added to the margin for each dB by which a channel's level usually varies against the others'.
MARGIN_PER_SPREAD = 1.5
# The share of the margin down to which a failure goes on, once it is found. This hysteresis keeps it in one part.
CONTINUED_EXCESS = 0.5
# Hops either way, 20 ms in all, that a dropout need last if it is below even the faint sounds of speech.
DEEP_REACH = 2
# How many times more the level of a sound in the room fluctuates than that of a channel's own noise.
FLUCTUATION_RATIO = 2.0
# Hops within which a fault stops, and the share of the margin by which its level then falls. A sound takes longer.
STOP_HOPS, STOP_SHARE = 2, 0.7
# The share of its hops after which even speech may stop so abruptly.
MOST_STOPS = 0.1
# dB: the mean absolute deviation of the level of steady noise.
PLATEAU_DB = 1.1
# The longest gap between two failures that are taken for one, in lengths of the shorter. A loud word may mask the noise
# in between.
BRIDGE_PER_LENGTH = 2.0
# Failures of one kind whose times a warning lists. More would not fit on a line or two.
MOST_LISTED = 4

# Steps of the gain

# The most cells from all along a stretch that stand for it, which bounds the time.
MOST_STRETCH_CELLS = 256
# Seconds, 17 cm, by which a delay may change at a step. With more, the step is a talker near another microphone.
MOST_DELAY_CHANGE = 0.0005
# How many times a step must exceed its own differences between the bands, and between quiet and loud sound.
STEP_PER_DOUBT = 2.0

# Filling in. The helpers are the channels from which a failed one is predicted.

# Seconds in a sub-frame: long enough to hold the reverberation, which linear prediction needs in each channel.
FILL_SUBFRAME = 0.512
# Seconds of good sound nearby from which the filter is learned.
FILL_MEMORY = 16.0
# Seconds up to which a failure is a click, and leaves the sound around it good enough to learn from. It is two
# periods of the lowest voices.
LONGEST_CLICK = 0.03

# A live signal

# Examples of the usual levels that are kept, each of a few words: enough for several talkers.
LIVE_EXAMPLES = 4
# Seconds for which a channel must have worked before its next failure gets a warning. A loose contact gets only one.
LIVE_WARNING_GAP = 60.0
