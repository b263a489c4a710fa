"""The tuned numbers of finding, counting and classifying the sources.

`spatial.steering` defines the score, `spatial.spectrogram` the onsets, and `geometry` the misfit. A class is a
component of the spatial mixture model, and a piece is as much of the recording as is analysed at once.
"""

# Directions

# The share of the Nyquist frequency above which anti-aliasing filters leave little.
HIGHEST_USABLE = 0.9
# Degrees between the azimuths of the grid, which is about the error that reverberation causes anyway.
AZIMUTH_STEP = 2.0
# Degrees above the array: talkers at its height, seated around a table, and standing near it.
ELEVATIONS = (0.0, 25.0, 50.0)
# Metres of height from which an array resolves the elevation to about 10°.
LEAST_HEIGHT = 0.02
# Degrees of elevation that such an array is searched over, and the finest step.
ELEVATION_RANGE, ELEVATION_STEP = (-50.0, 60.0), 5.0
# An array's width as a share of its length, below which it is a line. With a height below that share, it is flat.
THIN = 0.02
# Seconds between two microphones, 1.4 m. Searching further finds mostly reflections.
LONGEST_DELAY = 0.004

# The check of the geometry

# Seconds to which the delay of a source is measured in a room.
DELAY_PRECISION = 2e-5
# The share of its stated size below which an array is called smaller, if its delays and its reverberation agree.
LEAST_SIZE = 0.8
# A swap of two channels is named if it cuts the misfit to this share, and by this much. Less can be chance.
SWAP_RATIO, SWAP_GAIN = 0.5, 0.06
# The misfit, from 0 to 0.5, that even the best-explained source must pass for the geometry to be wrong.
MOST_MISFIT = 0.3

# The strongest segments of speech that are checked. It only bounds the time.
MOST_CHECKED_SEGMENTS = 40

# Pieces

# How many spectrograms are kept for the second pass, as a multiple of those that the memory allows to be worked on at
# once. A kept one is far smaller, since it has none of the derived arrays.
KEPT_PER_WORKED = 2
# Sub-frames in a cell of a direction's activity: a quarter of a second, which keeps an hour within a few megabytes.
ACTIVITY_CELL = 8
# The share of a cell's onsets from which a source speaks in it.
SPEAKING_SHARE = 0.25
# The share of its own peak activity from which a source counts as active, however faint it is.
SHARE_OF_PEAK = 0.4

# The spectrogram

# Hz: where speech has both power and a direction.
SCENE_BAND = (180.0, 7000.0)
# Taps of WPE, which reach 190 ms back. That takes off the echoes that could pass for a talker.
WPE_TAPS = 4
# The quantile of a bin's power that is taken for steady sound. An onset must pass its fluctuations.
STEADY_QUANTILE = 0.4
# The largest factor by which smoothing over frequency may raise a power, so that the gap beside a harmonic is not taken
# for an onset.
ONSET_SMOOTHING_GAIN = 1.5
# Weights that every time-frequency bin has in addition to its onset share: in the mixture, so that a steady noise gets
# a class; and in estimating a direction, so that its direction is found.
SUSTAINED_WEIGHT, SUSTAINED_DIRECT_WEIGHT = 0.05, 0.005

# Steering vectors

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

# The directions that one piece is taken to hold at most. The time of every step grows with their number.
MOST_DIRECTIONS = 10
# Further classes into which the diffuse one is split, in case it hides a weak source.
FURTHER_PROPOSALS = 4
# Steps of expectation maximisation: for a mixture that only refines its start, and for the one that gives the classes.
# More let a class drift from its direction.
REFINING_STEPS, DIRECTION_STEPS = 2, 4
# The prior that a class starts with outside its own sub-frames, beside 1 within them.
PROPOSAL_PRIOR = 0.2
# The prior that the diffuse class starts with, beside 1 for all directions.
DIFFUSE_PRIOR = 0.3
# The direct-to-diffuse ratio in the covariance that a direction starts with: 5 dB, as in a clear onset.
START_DIRECTIVITY = 3.0
# The score below which a class is plainly diffuse. It is low, since the whitening partly removes a noise that never
# stops.
LEAST_SCORE = 0.03
# The correlation of their amplitudes above which two classes are one source, as a talker and a reflection are. Talkers
# who speak at once seldom pass 0.3.
SAME_ACTIVITY = 0.38

# The tests for a source that is not speech

# How many of the pieces' classes are compared with each other, from the likeliest down. It only bounds the time.
MOST_LINKED_NOISES = 600
# The least product of a steady noise's score and its share of the bins. Diffuse noise reaches 0.07 by chance.
LEAST_STEADY_NOISE = 0.1
# A noise is strong from this share of the strongest direction's direct sound.
STRONG_NOISE = 0.11
# The score that it then needs. Diffuse rumble can be as strong, but stays below it.
LEAST_STRONG_SCORE = 0.18
# The share by which more of a noise must come from its side than from the other. Diffuse noise stays below 0.05.
LEAST_ONE_SIDEDNESS = 0.1
# The share of the power that a steady noise needs, −23 dB, as it is audible in every pause; and any other, −15 dB.
LEAST_STEADY_POWER, LEAST_NOISE_POWER = 0.005, 0.03

# The count

# The log odds down to which a further talker is split off, if the user asks for more sources, or for more talkers.
FURTHER_SOURCE_ODDS, FURTHER_TALKER_ODDS = -2.0, -4.0

# One channel alone

# The noise of the two microphones of `single.AsPair`, relative to the signal's amplitude: −35 dB, as in a quiet room.
PAIR_NOISE = 0.018
