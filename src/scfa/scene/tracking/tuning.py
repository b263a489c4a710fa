"""The tuned numbers of following talkers live."""

# The live window

# Sub-frames that are surveyed, 1.5 s or a few syllables of each talker; and the fewest that are worth a first look.
WINDOW, LEAST_SUBFRAMES = 48, 6
# Sub-frames from one survey to the next, a third of a second. It sets how soon a move is seen, and the time taken.
ROUND = 10
# The same while more sources are expected; and the seconds after the latest was found for which that holds.
EAGER_ROUND, EAGER_FOR = 3, 3.0
# Sub-frames, 10 s, over which the covariance that whitens the tiles is averaged: longer than most turns.
WHITENING_MEMORY = 320
# The diffuse field's share of that covariance. The measured rest knows of housings, but would hide the sources.
DIFFUSE_SHARE = 0.9
# Hz either way over which the measured covariance is averaged, to stand for the diffuse field without geometry.
DIFFUSE_BAND = 250.0
# Steps for the priors of the classes in each sub-frame. More hardly change them.
PRIOR_STEPS = 2
# Added to every prior, so that a class can win back a sub-frame.
LEAST_PRIOR = 0.01
# Seconds of delay between neighbours of the grid, from which a talker between them is missed: a span of 0.4 m.
COARSE_GRID = 4e-5
# Sub-frames either way that make a syllable, a fifth of a second in all.
SYLLABLE_REACH = 3

# Live tracks

# Tracks beyond those expected, for a noise and for a talker's new place; and the fewest that there is room for.
SPARE_TRACKS, LEAST_TRACKS = 2, 4
# Standard deviations that diffuse sound gives a direction by chance, and the lead beyond that from which one is heard.
CHANCE, ACTIVE_LEAD = 1.3, 1.0
# The share of a source's significance that its reflections reach. A talker need pass only this, not be the loudest.
REFLECTED_SHARE = 0.68
# The same for a direction that the array hardly tells from the source's. A second talker there must beat the first.
SAME_SHARE = 1.0
# Standard deviations times seconds of lead within a window that make a track. Reflections stay below 0.3.
TO_ARRIVE = 0.35
# The share of that, and of the others' significance, at which a proposal is worth a class of its own to test it.
SCREENING = 0.6
# The lead, in the same unit, from which a track is no chance: about a word.
FOUNDED = 1.0
# Seconds of quiet after which a talker may have moved, and may have left.
MOVED, LEFT = 0.6, 3.0
# Seconds of quiet after which a track is dropped. Until then the live fit still holds its sound, and needs its column.
FORGOTTEN = 6.0
# Sub-frames, 3 s, from which a kind is judged: enough for several syllables.
KIND_SUBFRAMES = 96
# Seconds for which a track sounds before its kind is first judged. The wait then doubles.
TO_JUDGE = 1.0
# Judgements that are averaged, and the most times that the wait grows. A seat may pass from a radio to a person.
JUDGEMENTS = 6
# Sub-frames, 2 s, below which there are too few syllables to go by; and the log odds that a track has until then.
JUDGED_SUBFRAMES, UNJUDGED_ODDS = 64, 3.0
# The log odds against speech from which a track is surely a noise: 12 %.
SURE_ODDS = 2.0
