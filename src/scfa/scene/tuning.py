"""The tuned numbers of finding, counting and classifying the sources. A score is that of `wavefronts.beams`."""

# Directions

# The share of the Nyquist frequency above which anti-aliasing filters leave little.
HIGHEST_USABLE = 0.9
# Degrees between candidates, which is about the error that a room leaves.
AZIMUTH_STEP = 2.0
# Degrees above the array: talkers at its height, seated around a table, and standing near it.
ELEVATIONS = (0.0, 25.0, 50.0)
# Metres of height within which an array is flat, and cannot tell above from below.
FLAT_HEIGHT = 1e-3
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

# The tiles' worth of direct sound from which a source's delays are sure enough to check: about a second of speech.
LEAST_CHECKED_STRENGTH = 50.0
# The share of its stated size below which an array must also seem in diffuse sound, to be called smaller.
LEAST_SIZE = 0.75
# The factors on its size that are tried for that, and how many: steps of 17 %.
SIZE_RANGE, SIZE_STEPS = (0.05, 2.0), 25
# The share of its power two sub-frames earlier below which a tile is taken for diffuse.
LATE_LEVEL = 0.5

# Pieces

# Seconds that are surveyed at once. More hold more talkers than the proposals cover, and fewer too few onsets.
SURVEY_PIECE = 36.0
# Sub-frames in a cell of a direction's activity: a quarter of a second, which keeps an hour within a few megabytes.
ACTIVITY_CELL = 8
# The activity from which a direction is heard, and so is fitted in a piece; and the share of its most that will do too.
HEARD_SHARE, HEARD_SHARE_OF_BEST = 0.25, 0.5
# Added to a sub-frame's onsets, as a share of their mean, so that the few of a pause are nobody's.
FEW_ONSETS = 0.3
# The support below which a class is taken for diffuse sound, when speech is cut into excerpts.
LEAST_HEARD_SUPPORT = 0.5
# The weight that a noise's onsets then have. It colours a voice less than another talker does, and seldom pauses.
NOISE_ONSETS = 0.5
# The most support that one piece gives a direction, so that it does not outvote the others.
MOST_SUPPORT = 2.0

# Tiles

# Seconds. Two talkers seldom share a tile of this length, and it still resolves harmonics. Sub-frames overlap by half.
TILE_SUBFRAME = 0.064
# Hz: where speech has both power and a direction.
TILE_BAND = (180.0, 7000.0)
# Bins between those that are fitted. Neighbours repeat each other.
TILE_STEP = 2
# Microphones. The time grows with their square, and more hardly sharpen the count.
MOST_TILE_MICS = 8
# Sub-frames, below which there is no past to tell an onset from.
LEAST_TILE_SUBFRAMES = 4
# Taps of WPE, which reach 190 ms back. That takes off the echoes that could pass for a talker.
TILE_TAPS = 4
# Loading of the unit-power covariance before it is whitened. Less would blow up the gain errors of a small array.
TILE_LOADING = 0.02
# The share of a tile's power that is taken to linger for one more sub-frame: a reverberation time of 0.6 s.
ONSET_DECAY = 0.5
# The quantile of a bin's power that is taken for steady sound, and how many times that an onset must pass.
STEADY_QUANTILE, ONSET_MARGIN = 0.4, 2.0
# The share of the mean power, −60 dB, below which a band is empty and has no onsets.
EMPTY_BAND = 1e-6
# The most that smoothing may raise a tile's power by, so that the gap beside a harmonic is no onset.
ONSET_SMOOTHING_GAIN = 1.5
# The weight of a tile beside its onset: in the mixture, so that steady noise gets a class; and in finding a direction.
SUSTAINED_WEIGHT, SUSTAINED_DIRECT_WEIGHT = 0.05, 0.005

# Wavefronts

# Seconds between the delays that are tried: 3 mm of path.
DELAY_STEP = 1e-5
# The weight of a negative peak of the correlation. It must clearly beat the positive one, whose side lobe it may be.
INVERTED_PEAK = 0.7
# Tiles below which a class has too few in a bin for that bin to have a full say in its delays.
LEAST_CLASS_TILES = 3.0
# The share of the measured wavefront's score from which a plane wave will do. It has fewer unknowns to err in.
PLANE_WAVE_SHARE = 0.85
# The correlation between two directions' beams above which they are one: about the half-power width.
SAME_PATTERN = 0.6
# Degrees that a seated talker's head covers, and the correlation that is then enough.
SAME_AZIMUTH, SAME_PATTERN_IF_CLOSE = 13.0, 0.1
# The share of a class's own score from which another direction does as well for it.
SAME_SCORE_SHARE = 0.75

# Proposals

# Classes of the first mixture, and of what the diffuse class is later left with.
PROPOSALS, FURTHER_PROPOSALS = 10, 4
# Classes for each source that the user gave, if that is more. A loud source takes several.
PROPOSALS_PER_SOURCE = 3
# Steps of a mixture that only proposes directions, and of the last one. More let a class drift from its direction.
PROPOSAL_STEPS, DIRECTION_STEPS = 2, 4
# The prior that a class starts with outside its own sub-frames, beside 1 within them.
PROPOSAL_PRIOR = 0.2
# The prior that the diffuse class starts with, and the least that a direction does, beside 1 for all directions.
DIFFUSE_PRIOR, LEAST_START_PRIOR = 0.3, 0.01
# The ratio of direct to diffuse power in the shape that a direction starts with: 5 dB, as in a clear onset.
START_DIRECTIVITY = 3.0
# The score below which a proposal is plainly diffuse, and is not worth a class.
LEAST_PROPOSED_SCORE = 0.03

# The tests for a source

# A talker's least score, and least share of the strongest direction's. Diffuse noise reaches about 0.1 by chance.
LEAST_SCORE, LEAST_SCORE_SHARE = 0.12, 0.4
# The share of a piece's onsets that a talker must have: about a second of speech in half a minute.
LEAST_TALKER_ONSETS = 0.04
# The log odds from which onsets count as speech in full.
CERTAIN_ODDS = 6.0
# A steady noise's score times its share of the tiles. Diffuse noise gives a direction up to 0.07 by chance.
LEAST_STEADY_NOISE = 0.1
# A noise is strong from this share of the strongest direction's direct sound, or from this share of the power, −7 dB.
STRONG_NOISE, STRONG_NOISE_POWER = 0.11, 0.2
# The score that it then needs. Diffuse rumble can be as strong, but stays below it.
LEAST_STRONG_SCORE = 0.18
# The share by which more of a noise must come from its side than from the other. Diffuse noise stays below 0.05.
LEAST_ONE_SIDEDNESS = 0.1
# The least score of a noise's tiles. It is low, since a noise that never stops is partly whitened away.
LEAST_NOISE_SCORE = 0.05
# The shares of the power that a steady noise needs, −23 dB, as it is heard in every pause; and any other, −15 dB.
LEAST_STEADY_POWER, LEAST_NOISE_POWER = 0.005, 0.03
# The correlation of amplitudes above which a direction is a reflection. Talkers who speak at once seldom pass 0.3.
SAME_ACTIVITY = 0.38

# Walking

# Steps from one direction to another, of which the middle three are listened for.
PATH_STEPS = 7
# Sub-frames either way in which a step must be heard: a fifth of a second in all, or a syllable.
PATH_REACH = 3
# Added to a moment's onsets, as a share of their mean, so that a moment with few is not heard clearly by chance.
PATH_FLOOR = 0.5
# Added to the most that a step could lead by, so that a path too short to resolve is not heard by chance.
PATH_RESOLUTION = 0.05
# The share of the ends' score at which each step must be heard. Two still talkers and their reflections reach 0.5.
LEAST_PATH_SCORE = 0.6
# Sub-frames either way, half a second; and the share of their speech that two directions may then have in common.
OVERLAP_REACH, MOST_WALK_OVERLAP = 15, 0.6

# Speech or not

# Hz in which a voice's harmonics are resolved and strong.
VOICE_BAND = (75.0, 2500.0)
# Loading of the beamformer's noise covariance, as a share of the power, which keeps it from cancelling its source.
BEAMFORMER_LOADING = 1e-4
# Hz either way over which the spectrum's envelope is taken: more than one harmonic of most voices.
ENVELOPE_BAND = 156.0
# The share of a bin's mean envelope, −30 dB, below which a tile has no fine structure worth the name.
ENVELOPE_FLOOR = 1e-3
# Hz that a speaking voice covers, and octaves between the pitches that are tried: a twelfth of a semitone.
PITCH_RANGE, PITCH_STEP = (70.0, 450.0), 1 / 144
# Hz above which harmonics count for less, since a glide smears them.
COMB_CORNER = 500.0
# Octaves: the least that a gliding pitch moves in two sub-frames, and the most in one. More is a new note.
LEAST_GLIDE, MOST_GLIDE = 0.017, 0.128
# Sub-frames, 190 to 320 ms, after which a syllable is over and a note is not.
HELD_LAGS = (6, 8, 10)
# The share of onsets that is none. It keeps their ratio finite.
LEAST_ONSETS = 1e-3
# The quantiles of a source's amplitude that stand for its quiet and its loud moments.
SWING_QUANTILES = (0.2, 0.95)
# Sub-frames either way of two averages, whose difference passes about 2 to 6 Hz.
SYLLABLE_REACHES = (1, 7)
# Log odds per unit of gliding, holding, onsets, swing and syllables, and at zero. They are a logistic regression on 456
# directions in simulated and real rooms, of which 61 were music, machines or clatter.
SPEECH_WEIGHTS, SPEECH_BIAS = (38.0, -11.3, 3.9, 4.85, 9.9), -5.45
# Sub-frames, 2 s, below which the cues have too few syllables to go by; and the log odds that then take their place.
JUDGED_SUBFRAMES, UNJUDGED_ODDS = 64, 3.0

# The count

# Log odds added for the likeliest talker, since nearly every recording has one.
FIRST_TALKER_ODDS = 3.0
# The log odds, either way, within which a source's kind is in doubt: from 12 to 88 %.
SURE_ODDS = 2.0
# The support from which a talker who was not counted is worth a warning.
DOUBTFUL_SUPPORT = 0.7
# Log odds that a direction loses as a talker for each neper by which its support falls short.
SUPPORT_ODDS = 4.0
# The share of a cell's onsets from which a source speaks in it, and the cells either way that a move takes.
SPEAKING_SHARE, MOVE_CELLS = 0.25, 2
# Cells either way, a second, in which sources are heard at once; and the share of its most from which each is.
AT_ONCE_CELLS, AT_ONCE_SHARE = 4, 0.25
# The share of a direction's speech that may lie so near a talker's, for it to be that talker in another place.
MOST_MOVED_OVERLAP = 0.5

# A microphone on each person

# The share of the loudest microphone's amplitude, −3 dB, within which gain errors hide which is nearest.
NEAREST_GAIN = 0.7
# The factor on the amplitude, 8 dB, and the seconds, a third of a metre, by which a talker's own leads the others.
OWN_MIC_GAIN, OWN_MIC_DELAY = 2.5, 0.001

# Turns that the user gave

# The starts and ends of turns, about eight turns, from which chance cannot make wrong ones fit or right ones not.
LEAST_CHECKED_CHANGES = 16
# Other times at which the turns are laid over the recording, to learn how well they fit by chance.
CHANCE_SHIFTS = 9
# The agreement by chance from which there is nothing to check, as when all speak at once or one nearly all the time.
MOST_CHANCE = 0.8
# The share of the way from chance to full agreement that turns must go. Right ones go 0.7 or more, and wrong ones 0.2.
LEAST_AGREEMENT = 0.35
# The share of a direction's speech that must lie in a speaker's turns, for it to be theirs.
LEAST_COVERED = 0.5
# Cells either way, a second, over which a speaker with several directions is placed in one.
SEAT_REACH = 4
# The share of the onsets that a speaker is taken to have in their turns, at least. It is just enough to be speaking.
KNOWN_SHARE = 0.3
