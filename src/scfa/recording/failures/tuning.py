"""The tuned numbers of finding and repairing a channel that fails for a while.

Levels are measured in hops. A cell is as many hops as last one sub-frame. The numbers that describe speech and arrays
in general are in `recording/tuning.py`.
"""

# Levels

# Seconds in a hop: a period of a high voice, and short enough for a click to stand out.
HOP = 0.004
# Seconds between the samples whose differences make the two bands: from 200 Hz up, and mostly above 3 kHz.
BASS_LAG, TREBLE_LAG = 1 / 1000, 1 / 16000
# The parts of a hop, of 1 ms each, in any of which the samples may be stuck at one value.
STUCK_PARTS = 4
# Hops either way for which samples must stay at their peak to be stuck. A clipped wave leaves it within 30 ms.
LONGEST_CLIP = 4
# Cells in a window that is judged at once, 8 s, and cells of context either side of it.
WINDOW_CELLS, MARGIN_CELLS = 128, 4
# The windows from all along a recording that give the usual levels, and the step between the hops used for that.
USUAL_WINDOWS, USUAL_STEP = 8, 3
# The share of the time for which a level difference must hold to be the usual one. A channel may fail for the rest.
USUAL_SHARE = 0.4
# dB by which the room, or a change of talker, can shift the levels within an array. The methods allow for as much.
BALANCE_DB = 4.0
# Used hops, 50 ms, over which the change of a level is taken as its fluctuation.
FLUCTUATION_LAG = 4
# Standard deviations above chance from which the correlation of two channels' fluctuations is significant.
SURE_FLUCTUATION = 4.5
# The least slope, in dB per dB, of a channel's level against the others' if it picks up the same sound.
LEAST_SLOPE = 0.5

# Dropouts and bursts. The margin is the level difference from which a channel is an outlier.

# dB that are added to the margin for each dB by which a channel's level usually varies against the others'.
MARGIN_PER_SPREAD = 1.5
# The share of the margin down to which a failure goes on, once it is found. This hysteresis keeps it in one part.
CONTINUED_EXCESS = 0.5
# Hops, 0.1 s, in which the level of a real sound changes. It takes as long to show that a level is steady, follows
# the others', or stays below them: a recorder fades in, and a tone cancels at one microphone, for less.
TREND_HOPS = 25
# A dropout may last only so many hops either way, 20 ms in all, if it is so many margins below the others.
DEEP_REACH, DEEP_SHORTFALL = 2, 2.5
# How many times more the level of a sound in the room fluctuates than that of a channel's own noise.
FLUCTUATION_RATIO = 2.0
# Hops within which a fault stops, and the share of the margin by which its level then falls. A sound takes longer.
STOP_HOPS, STOP_SHARE = 2, 0.7
# The share of its hops after which even speech may stop so abruptly.
MOST_STOPS = 0.1
# dB: the mean absolute deviation of the level of steady noise, and how far below its median that level never falls.
PLATEAU_DB, PLATEAU_EDGE_DB = 1.1, 4.0
# Hops, 0.4 s, for which clatter near one microphone may stand out.
LONGEST_CLATTER = 100
# Hops either side of a failure that are repaired too. A dropout's first samples are in a part that is not yet stuck.
GUARD = {"dropout": 0.5, "noise": 0.25}
# The longest gap between two failures that are taken for one: in seconds, and in lengths of the shorter failure.
# Loud speech may mask the noise in between.
LONGEST_BRIDGE, BRIDGE_PER_LENGTH = 0.5, 2.0
# Failures of one kind whose times a warning lists. More would not fit on a line or two.
MOST_LISTED = 4

# Steps of the gain

# Cells either side of a step that must show it: a second, which is longer than a word.
STEP_CELLS = 16
# The share of a stretch's cells that are its quiet ones, and its loud ones. A gain changes both alike.
VIEW_SHARE = 0.2
# The most cells from all along a stretch that stand for it, which bounds the time.
MOST_STRETCH_CELLS = 256
# Hops either way within which the time of a step, or of a recorder's start or end, is uncertain. They are filled in.
EDGE_HOPS = 4
# Seconds, 17 cm, by which a delay may change at a step. With more, the step is a talker near another microphone.
MOST_DELAY_CHANGE = 0.0005
# How many times a step must exceed its own differences between the bands, and between quiet and loud sound.
STEP_PER_DOUBT = 2.0

# Filling in. The helpers are the channels from which a failed one is predicted.

# Seconds in a sub-frame: long enough to hold the reverberation, which linear prediction needs in each channel.
FILL_SUBFRAME = 0.512
# Seconds that are filled in at once, and seconds of good sound nearby from which the filter is learned.
FILL_BLOCK, FILL_MEMORY = 8.0, 16.0
# Blocks and filters that are cached. The blocks cover a piece, which is read several times.
KEPT_BLOCKS, KEPT_REGRESSIONS = 5, 16
# Seconds up to which a failure is a click, and leaves the sound around it good enough to learn from.
LONGEST_CLICK = 0.03
# The exponent p in the weight power^−p of a time-frequency bin in learning. With 0, the pauses are predicted badly.
FILL_COMPRESSION = 0.25
# Time-frequency bins to learn from for each helper. With fewer, the filter overfits.
BINS_PER_HELPER = 8
# Diagonal loading, as a share of the microphones' power. It keeps the filter from amplifying their own noise.
FILL_LOADING = 1e-4
# Seconds of the past in the autoregressive model that bridges a click: two periods of a low voice.
CLICK_ORDER = 0.02
# Rounds in which that model and the gap are fitted alternately. In the first, the gap's edges blur the model.
CLICK_STEPS = 2

# A live signal

# Seconds in an example of the usual levels, and how many examples are kept: enough for several talkers.
LIVE_EXAMPLE, LIVE_EXAMPLES = 1.0, 4
# Seconds for which a channel must have worked before its next failure gets a warning. A loose contact gets only one.
LIVE_WARNING_GAP = 60.0
# dB by which a talker who has not yet spoken may shift the levels, on what may be a head or a microphone for each.
LIVE_UNSEEN_SPREAD = 8.0
