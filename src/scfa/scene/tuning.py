"""The tuned numbers of finding, counting and following the sources."""

# Directions

# Hz: where speech has both power and a usable phase difference.
BAND = (250.0, 7000.0)
# The share of the Nyquist frequency above which anti-aliasing filters leave little.
HIGHEST_USABLE = 0.9
# Bins that vote together. One bin alone is aliased on a wide array, and many more would mix talkers.
PATCH_BINS = 8
# Degrees between candidates, which is about the error that a room leaves.
AZIMUTH_STEP = 2.0
# Degrees above the array: talkers at its height, seated around a table, and standing near it.
ELEVATIONS = (0.0, 25.0, 50.0)
# Metres of height within which an array is flat, and cannot tell above from below.
FLAT_HEIGHT = 1e-3
# An array's width as a share of its length, below which it is a line.
LINE_WIDTH = 0.02
# The scatter of one talker's votes: in degrees, and without geometry in seconds of delay.
PEAK_WIDTH, BLIND_PEAK_WIDTH = 5.0, 3e-5
# Seconds between two microphones, 1.4 m. Searching further finds mostly reflections.
LONGEST_DELAY = 0.004
# Lags of the cross-correlation per sample of the band, which puts a delay within 20 µs.
OVERSAMPLING = 4
# Loading of the diffuse coherence before it is whitened. Less would blow up the gain errors of a small array.
WHITENING_LOADING = 0.1
# The least power, at unit channel power, that a tile must pass to vote in full. An empty band then has no vote.
LEAST_VOTING_POWER = 1e-7

# Counting

# The nearness above which two candidates belong to one peak: about 1.5 times the scatter.
SAME_PEAK = 0.3
# The share of a moment's votes that a peak must hold to dominate it.
LEAST_VOTES = 0.25
# The quantile of the votes over time from which a moment counts in full. Pauses count for less.
FULL_VOTES_QUANTILE = 0.7
# The share of the time for which a direction must dominate to be a talker. Blind candidates give more false peaks.
LEAST_TIME, LEAST_TIME_BLIND = 0.012, 0.05
# Sub-frames in a block that gives one blind candidate, and the most candidates. The clearest blocks are taken.
BLIND_BLOCK, MOST_BLIND_CANDIDATES = 3, 200

# The check of the geometry

# Sub-frames in a block whose delays are measured. Of the blocks, one in so many is checked, up to so many.
CHECKED_BLOCK, CHECKED_ONE_IN, MOST_CHECKED = 4, 5, 40
# The height of a correlation peak, from 0 to 1, below which its delay may be chance.
LEAST_CLARITY = 0.2
# Seconds to which a delay is measured.
DELAY_PRECISION = 2e-5
# How much shorter or longer than any plane wave's the delays may be. Height shortens them, and a head lengthens them.
LEAST_STRETCH, MOST_STRETCH = 0.8, 1.6
# Seconds of spread in an array's delays, below which reverberation shortens them too much to judge its size.
LEAST_SPREAD = 2 * DELAY_PRECISION
# A swap of two channels is named if it cuts the misfit to this share, and by this much. Less can be chance.
SWAP_RATIO, SWAP_GAIN = 0.5, 0.06
# The misfit, from 0 to 0.5, that even the best quarter of the delays must pass for the geometry to be wrong.
MOST_MISFIT = 0.3

# Linking the pieces of a long recording

# The squared cosine between RATFs below which a source is a new one, and takes a free output if there is one.
NEW_SOURCE_SIMILARITY = 0.6
# The share of a piece's power below which a source is too faint for its RATF to be remembered.
FAINT_SHARE = 0.02
# The share that an absent source still weighs in with, so that it too goes to its likeliest output.
LEAST_LINK_WEIGHT = 1e-3
# The similarity that a new source loses for each output by which it is out of order. It only breaks ties.
ORDER_PREFERENCE = 1e-6

# Live tracking

# Seconds of votes that are kept: a few syllables of each talker.
TRACKING_MEMORY = 2.5
# Seconds for which a direction must have dominated to take a free output, a quiet neighbour's, or a long unused one.
TO_ARRIVE, TO_MOVE, TO_DISPLACE = 0.08, 0.15, 0.8
# Seconds of quiet after which a talker may have moved, and may have left.
MOVED, LEFT = 0.6, 3.0
# Seconds of a frame for which a talker must dominate to be heard in it.
HEARD = 0.01
# The nearness above which a peak is a known talker's: about 14°.
SAME_TALKER = 0.02
# Frames whose delays are kept as blind candidates: about 9 s.
LIVE_BLIND_CANDIDATES = 48
# The factor by which the estimate of a bin's median power steps up or down in each frame.
FLOOR_STEP = 1.2
