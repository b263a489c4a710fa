"""The tuned numbers of finding, counting and classifying the sources. `spatial.steering` defines the score."""

# Directions

# The share of the Nyquist frequency above which anti-aliasing filters leave little.
HIGHEST_USABLE = 0.9
# Degrees between the azimuths of the grid, which is about the error that reverberation causes anyway.
AZIMUTH_STEP = 2.0
# Degrees above the array: talkers at its height, seated around a table, and standing near it.
ELEVATIONS = (0.0, 25.0, 50.0)
# Metres of height within which an array is flat, and cannot tell above from below.
FLAT_HEIGHT = 1e-3
# Metres of height from which an array resolves the elevation to about 10°.
LEAST_HEIGHT = 0.02
# Degrees of elevation that such an array is searched over, and the step. One that also resolves front from back has
# twice the azimuths, and so gets twice the step.
ELEVATION_RANGE, ELEVATION_STEP = (-50.0, 60.0), 5.0
# An array's width as a share of its length, below which it is a line.
LINE_WIDTH = 0.02
# Seconds between two microphones, 1.4 m. Searching further finds mostly reflections.
LONGEST_DELAY = 0.004

# The check of the geometry

# Seconds to which a delay is measured.
DELAY_PRECISION = 2e-5
# How much shorter or longer than any plane wave's the delays may be. Height shortens them, and a head lengthens them.
LEAST_STRETCH, MOST_STRETCH = 0.8, 1.6
# Seconds of spread in an array's delays, below which reverberation shortens them too much to judge its size.
LEAST_SPREAD = 2 * DELAY_PRECISION
# A swap of two channels is named if it cuts the misfit to this share, and by this much. Less can be chance.
SWAP_RATIO, SWAP_GAIN = 0.5, 0.06
# The misfit, from 0 to 0.5, that even the best-explained source must pass for the geometry to be wrong.
MOST_MISFIT = 0.3

# Time-frequency bins of direct sound, about a second of speech, from which a source's TDOAs are reliable.
LEAST_CHECKED_DIRECT_BINS = 50.0
# The strongest segments of speech that are checked. It only bounds the time.
MOST_CHECKED_SEGMENTS = 40
# The share of its stated size below which an array must also seem in diffuse sound, to be called smaller.
LEAST_SIZE = 0.75
# The factors on its size that are tried for that, and how many: steps of 17 %.
SIZE_RANGE, SIZE_STEPS = (0.05, 2.0), 25
# A time-frequency bin is decaying if it has less than this share of the power two sub-frames earlier.
LATE_LEVEL = 0.5

# Pieces

# Seconds that are analysed at once. More would hold more talkers than there are proposals, and fewer too few onsets.
PIECE_SECONDS = 36.0
# Sub-frames in a cell of a direction's activity: a quarter of a second, which keeps an hour within a few megabytes.
ACTIVITY_CELL = 8
# The activity from which a direction is fitted in a piece; and the share of its own peak that is enough too.
ACTIVE_SHARE, ACTIVE_SHARE_OF_PEAK = 0.25, 0.5
# The largest `Noises.margin` that one piece contributes to a noise's mean, so that no single piece decides.
MOST_MARGIN = 2.0

# The spectrogram

# Seconds in a sub-frame. At this length two talkers seldom share a time-frequency bin, and harmonics are still
# resolved. Sub-frames overlap by half.
SCENE_SUBFRAME = 0.064
# Hz: where speech has both power and a direction.
SCENE_BAND = (180.0, 7000.0)
# Only every so many frequency bins are fitted, since neighbouring bins are nearly redundant.
BIN_STEP = 2
# Microphones. The time grows with their square, and more hardly sharpen the count.
MOST_MIXTURE_MICS = 8
# Sub-frames that a piece needs. An onset is found by comparing a sub-frame with the three before it.
LEAST_PIECE_SUBFRAMES = 4
# Taps of WPE, which reach 190 ms back. That takes off the echoes that could pass for a talker.
WPE_TAPS = 4
# Diagonal loading of the unit-power covariance before it is whitened. Less would amplify the gain errors of a small
# array.
WHITENING_LOADING = 0.02
# The share of a bin's power that is taken to linger for one more sub-frame: a reverberation time of 0.6 s.
ONSET_DECAY = 0.5
# The quantile of a bin's power that is taken for steady sound, and how many times that an onset must pass.
STEADY_QUANTILE, ONSET_MARGIN = 0.4, 2.0
# The share of the mean power, −60 dB, below which a band is empty and has no onsets.
EMPTY_BAND = 1e-6
# The largest factor by which smoothing over frequency may raise a power, so that the gap beside a harmonic is not taken
# for an onset.
ONSET_SMOOTHING_GAIN = 1.5
# Weights that every time-frequency bin has in addition to its onset share: in the mixture, so that a steady noise gets
# a class; and in estimating a direction, so that its direction is found.
SUSTAINED_WEIGHT, SUSTAINED_DIRECT_WEIGHT = 0.05, 0.005

# Steering vectors

# Seconds between the delays that are tried: 3 mm of path.
DELAY_STEP = 1e-5
# The weight of a negative peak of the cross-correlation, as from an inverted channel. It must clearly beat the positive
# peak, whose side lobe it may be.
INVERTED_PEAK = 0.7
# Time-frequency bins that are added to the eigengap's denominator, so that a frequency at which a class has few gets
# little weight.
LEAST_CLASS_BINS = 3.0
# The share of the freely measured steering vector's score from which a plane wave is used instead.
PLANE_WAVE_SHARE = 0.85
# The correlation between two directions' beams above which they are one: about the half-power width.
SAME_PATTERN = 0.6
# Degrees that a seated talker's head covers, and the correlation that is then enough.
SAME_AZIMUTH, SAME_PATTERN_IF_CLOSE = 13.0, 0.1
# The share of a class's own score from which another class's steering vector fits it about as well.
SAME_SCORE_SHARE = 0.75

# Spatial classes

# Classes of the first mixture, and of what the diffuse class is later left with.
PROPOSALS, FURTHER_PROPOSALS = 10, 4
# Steps of a mixture that only proposes directions, and of the last one. More let a class drift from its direction.
PROPOSAL_STEPS, DIRECTION_STEPS = 2, 4
# The prior that a class starts with outside its own sub-frames, beside 1 within them.
PROPOSAL_PRIOR = 0.2
# The prior that the diffuse class starts with, and the least that a direction does, beside 1 for all directions.
DIFFUSE_PRIOR, LEAST_START_PRIOR = 0.3, 0.01
# The direct-to-diffuse ratio in the covariance that a direction starts with: 5 dB, as in a clear onset.
START_DIRECTIVITY = 3.0
# The score below which a proposal is plainly diffuse, and is not worth a class.
LEAST_PROPOSED_SCORE = 0.03

# The tests for a source that is not speech

# Sub-frames either way of speech, an eighth of a second, in which a class still holds its soft edges and reverberation.
SPEECH_TAIL = 4
# How many of the pieces' classes are compared with each other, from the likeliest down. It only bounds the time.
MOST_LINKED_NOISES = 600
# The least product of a steady noise's score and its share of the bins. Diffuse noise reaches 0.07 by chance.
LEAST_STEADY_NOISE = 0.1
# A noise is strong from this share of the strongest direction's direct sound, or from this share of the power, −7 dB.
STRONG_NOISE, STRONG_NOISE_POWER = 0.11, 0.2
# The score that it then needs. Diffuse rumble can be as strong, but stays below it.
LEAST_STRONG_SCORE = 0.18
# The share by which more of a noise must come from its side than from the other. Diffuse noise stays below 0.05.
LEAST_ONE_SIDEDNESS = 0.1
# The least score of any noise. It is low, since a noise that never stops is partly removed by the whitening.
LEAST_NOISE_SCORE = 0.05
# The share of the power that a steady noise needs, −23 dB, as it is audible in every pause; and any other, −15 dB.
LEAST_STEADY_POWER, LEAST_NOISE_POWER = 0.005, 0.03
# The correlation of amplitudes above which a direction is a reflection. Talkers who speak at once seldom pass 0.3.
SAME_ACTIVITY = 0.38

# The count

# The share of a cell's onsets from which a source speaks in it.
SPEAKING_SHARE = 0.25
# The least share of the onsets that a talker is taken to have in their turns. It is just enough to be speaking.
LEAST_SHARE = 0.3
# Cells either way, a second, over which a talker with several directions is placed in one.
PLACING_REACH = 4
# The log odds down to which a further talker is split off, if the user asks for more sources, or for more talkers.
FURTHER_SOURCE_ODDS, FURTHER_TALKER_ODDS = -2.0, -4.0
# Cells either way, a second, within which sources count as simultaneous; and the share of its own peak activity from
# which each counts as active.
AT_ONCE_CELLS, AT_ONCE_SHARE = 4, 0.25

# A microphone on each person

# The share of the loudest microphone's amplitude, −3 dB, within which gain errors hide which is nearest.
NEAREST_GAIN = 0.7
# By how much a talker's own microphone leads the others: a factor on the amplitude, 8 dB; and seconds, or 34 cm.
OWN_MIC_GAIN, OWN_MIC_DELAY = 2.5, 0.001

# One channel alone

# The noise of the two microphones of `single.AsPair`, relative to the signal's amplitude: −35 dB, as in a quiet room.
PAIR_NOISE = 0.018
