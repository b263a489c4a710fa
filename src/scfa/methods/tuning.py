"""The tuned numbers of the methods for files, and of their outputs."""

# Pieces of a long recording

# Seconds that a piece is read further on each side, so that WPE has settled where the piece begins; and the seconds
# either side of a boundary over which two pieces are cross-faded.
MARGIN, FADE = 0.75, 0.25

# Outputs

# Seconds of the outputs that are mixed and written at once. It only bounds the memory.
OUTPUT_BLOCK = 4.0
# Shares of the outputs' mean energy. An output below the first is nearly silent. One below the second gets a warning if
# it was not detected, and is there only because the user asked for so many.
SILENT_OUTPUT, WEAK_OUTPUT = 0.02, 0.6
# Degrees from the target direction beyond which the nearest talker is unlikely to be the one that is meant.
NEAR_TARGET = 45.0
# Seconds that a denoiser is given at once, and by which those pieces overlap. It takes a second to learn the noise.
DENOISED_PIECE, DENOISED_OVERLAP = 30.0, 2.0
# The intersection over union from which a speaker's given turns are the far end's. Two who converse share far less.
FAR_END_TURNS = 0.85

# The default method

# Channels. A larger array is reduced to its reference microphone and beams, so many in all. With more, the time grows
# quickly and the sound hardly improves.
MOST_BEAMS = 10
# The upper limit on the leakage term, as a multiple of γ's share of the sources' power. A room with a reverberation
# time of 0.2 s already allows the full term.
MOST_LEAKAGE_PER_LATE = 10.0
# The correlation between two columns' amplitudes above which a spare one is only a part of the other. It is high
# for one that started from a direction of its own, which is evidence of a source.
SAME_SOURCE = 0.6
# The beamformer's weight in its average with the Wiener filter, before a denoiser. That is trained on natural noise,
# and not on what a time-varying gain leaves of it.
BEAMFORMER_SHARE = 0.8

# The activity of the directions, before the fit

# The share of a talker's speech that must be solo for their RATF to be measured. With less, those frames are likely
# errors of the detector.
LEAST_SOLO_SHARE = 0.3
# Seconds either way of their speech in which a talker may have power. The detector can miss an overlapped ending.
ALLOWED_REACH = 5.0

# Poses of the head

# Seconds. Through a shorter break a talker keeps their pose, and their PSD is not held at zero.
LONGEST_BREAK = 1.5
# Seconds beyond which a turn may hold two poses, as a head seldom stays still for longer.
LONGEST_POSE = 8.0
# Hz in which poses are compared: wavelengths short enough for a move of the head to matter, where speech is strong.
POSE_BAND = (1000.0, 4000.0)
# Frames that go to each half of a turn alternately: enough for the two halves to share few samples.
HALF_FRAMES = 3
# The distance in squared cosines from which two turns have different poses. A still talker's turns reach 0.1.
POSE_DISTANCE = 0.2

# Turns. The presence is that of `fitting.presence`: about the share of the speech band that a source dominates.

# The presence that every talker in a piece is taken to reach at their peak.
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
# Seconds before and after a turn in which its talker may still have power, so that no soft start or end is cut.
TURN_MARGIN = 0.3

# The paper's methods

# Steps of the last round offline, within which nearly every bin converges.
PAPER_LAST_STEPS = 30
# The share of a frame that must be sound, and not digital silence, for it to enter a fit.
LEAST_SOUNDING = 0.3
# Steps and nats per frame of each online fit. A frame is fitted again in every segment that holds it, so none need be
# taken to the last digit.
ONLINE_STEPS, ONLINE_TOLERANCE = 20, 1e-3
# Frames that are read at once. It only shares the work evenly among threads.
ONLINE_FRAMES = 32
