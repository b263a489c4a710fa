"""The tuned numbers of the methods for files, and of their outputs."""

# Pieces of a long recording

# Seconds that a piece is read further on each side, for WPE to settle, and of which the inner ones are cross-faded.
MARGIN, FADE = 0.75, 0.25
# Seconds. However short the segments that the user asks for, a piece must be well longer than its fades.
LEAST_SEGMENT = 8 * FADE

# Outputs

# Shares of the outputs' mean energy. Below the first one is nearly silent, and below the second doubtful if uncounted.
SILENT_OUTPUT, WEAK_OUTPUT = 0.02, 0.6
# Degrees from the target beyond which the nearest talker is unlikely to be the one meant.
NEAR_TARGET = 45.0

# Seconds that a denoiser is given at once, and by which those overlap. It takes a second to learn the noise.
DENOISED_PIECE, DENOISED_OVERLAP = 30.0, 2.0

# The default method

# Channels. A larger array is reduced to its reference microphone and beams, so many in all. With more, the
# time grows quickly and the sound hardly improves.
MOST_BEAMS = 10
# Fixed-point steps for each sub-frame's PSDs. More would follow the chance of single tiles. The upper band takes one.
REFITS = 2
# The most spill, in times γ's share of the sources' power. Even a room of 0.2 s allows the full spill then.
MOST_LEAKAGE_PER_LATE = 10.0
# The correlation between two sources' levels above which a spare one is only a part of the other.
SAME_TALKER = 0.6
# The same if no direction speaks for the spare one. Two talkers side by side stay below it.
SAME_TALKER_UNKNOWN = 0.3
# Bands in which those levels are taken: wide enough to steady them, and narrow enough to tell voices apart.
LEVEL_BANDS = 32
# The beamformer's share in an enhanced talker. Its errors and the Wiener filter's differ, so their mean has fewer.
FOLLOWED_SHARE = 0.5
# The same before a denoiser, which is trained on noise as it is and not on what a gain has left of it.
FOLLOWED_DENOISED_SHARE = 0.8

# Columns

# Seconds either way in which nobody else may speak for a talker to be alone: a long syllable.
ALONE_REACH = 0.3
# Seconds, and the share of their speech, that a talker must be alone for that to tell more than their direction does.
LEAST_ALONE, LEAST_ALONE_SHARE = 0.5, 0.3
# Seconds that a turn must be alone for, to have a RATF of its own.
LEAST_TURN_ALONE = 1.0
# Seconds. Within a shorter break a talker keeps their pose, and their power is left free.
LONGEST_BREAK = 1.5
# Seconds beyond which a turn may hold two poses, as a head seldom stays still for longer; and the least of each.
LONGEST_POSE, SHORTEST_POSE = 8.0, 3.0
# The share of a talker's most activity from which they may be speaking, drowned by others.
FAINT_SHARE = 0.15
# Seconds either way of that in which they may have power. The survey can miss the overlapped end of a turn.
GUESS_REACH = 5.0
# The share of a frame's power that the survey's sources are taken to hold. The rest is reverberation and noise.
GUESSED_SHARE = 0.9
# Hz in which poses are compared: short waves, which a head's move changes, and still strong in speech.
POSE_BAND = (1000.0, 4000.0)
# Bins between those that are compared, since neighbours repeat each other.
POSE_STEP = 4
# Frames that go to each half of a turn in alternation: enough for the halves to share few samples.
HALF_FRAMES = 3
# By how much a turn's halves must be more alike than two turns, in squared cosines. A still talker's reach 0.1.
OTHER_POSE = 0.2
# The same if there is no other source to take what the RATF misses, so that little is lost by one RATF for all.
OTHER_LONE_POSE = 0.3
# Columns beyond which the most alike poses are joined all the same. The time grows with their square.
MOST_COLUMNS = 10

# Turns

# The presence that a talker is taken to have at their clearest, at least.
CLEAR_PRESENCE = 0.1
# The presence, −17 dB, that a turn must reach. What leaks from other talkers mostly stays below −27 dB.
SURELY_PRESENT = 0.02
# The presence down to which a turn lasts, −21 dB; and the lower one down to which its talker may have power.
PRESENT, MAYBE_PRESENT = 0.008, 0.002
# The probability of speech down to which a turn lasts, and the one that it must reach. The first is low, since people
# count soft endings and hesitations as part of a turn.
SPEAKS, SURELY_SPEAKS = 0.2, 0.9
# Seconds. A shorter pause is part of the turn, as is usual in scoring turns.
LONGEST_PAUSE = 0.5
# Seconds by which a pause seems longer to the detector, which misses the faintest ending and start.
MISSED_EDGES = 0.2
# Seconds before and after a turn in which its talker may still have power, so that no soft start or end is cut.
TURN_MARGIN = 0.3
# The share of the mean power, −13 dB, that is added to a frame's where turns are found from the power alone.
QUIET_POWER = 0.05

# The paper's methods

# Steps of the last round offline, within which nearly every bin converges.
PAPER_LAST_STEPS = 30
# The share of a frame that must be sound, and not digital silence, for it to enter a fit.
LEAST_SOUNDING = 0.3
# Steps and nats per frame of each online fit. A frame is fitted again in every segment that holds it, so none need be
# taken to the last digit.
ONLINE_STEPS, ONLINE_TOLERANCE = 20, 1e-3
# Steps of an online fit that has no earlier one to start from.
ONLINE_COLD_STEPS = 100
# Frames that are read at once. It only shares the work evenly among threads.
ONLINE_FRAMES = 32

# Hz: the band over which two sources' steering vectors are compared. It holds most of the energy of speech.
DIRECTION_BAND = (200.0, 4000.0)

# The intersection over union from which a speaker's given turns are the far end's. Two who converse share far less.
FAR_END_TURNS = 0.85
