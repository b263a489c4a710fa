"""The tuned numbers of the live tracker. `window.py` defines the significance and the excess of a direction."""

# The window

# Sub-frames that each round analyses, 1.5 s or a few syllables of each talker.
WINDOW = 48
# Sub-frames from one round to the next, a third of a second. It sets how soon a move is seen, and the time taken.
ROUND = 10
# The same while more sources are expected, and the latest one is new.
FAST_ROUND = 3
# Seconds for which a track is new. Other sources that began with it are likely to be found within this time.
NEW_TRACK = 3.0
# Sub-frames, 10 s, over which the covariance that whitens the spectra is averaged: longer than most turns.
WHITENING_MEMORY = 320
# The diffuse model's share of that covariance. The measured rest covers housings, but alone would cancel the sources.
DIFFUSE_SHARE = 0.9
# Seconds of TDOA between neighbours of the grid, from which a talker between them is missed: an array of 0.4 m.
COARSE_GRID = 4e-5

# The tracks

# Tracks beyond those expected, for a noise and for a talker's new place.
EXTRA_TRACKS = 2
# Standard deviations: the significance that diffuse sound gives a direction by chance, and the excess from which a
# source is active in a sub-frame.
CHANCE, ACTIVE_EXCESS = 1.3, 1.0
# The share of a source's significance that its reflections reach. A talker need pass only this, not be the loudest.
REFLECTED_SHARE = 0.68
# Standard deviations times seconds: the excess, integrated over a window, that detects a source. Reflections stay
# below 0.3.
DETECTED = 0.35
# The factor on that threshold, and on the others' significance, in the cheap test that a candidate must pass first.
SCREENING = 0.6
# The integrated excess, in the same unit, from which a track is confirmed as no false alarm: about a word.
CONFIRMED = 1.0
# Seconds of silence after which a talker may have moved.
MOVED = 0.6

# Speech or noise

# Sub-frames, 3 s, that the speech detector is given: enough for several syllables.
SPEECH_WINDOW = 96
# Tests that are averaged, and the greatest factor on the wait between them. They never end, since a person may
# speak where a radio was.
SPEECH_TESTS = 6
# The log odds against speech from which a track counts as a noise. The probability of speech is then 12 %.
SURE_ODDS = 2.0
