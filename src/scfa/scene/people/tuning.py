"""The tuned numbers of telling people apart. Sub-frames are those of the tiles, 32 ms apart."""

# Voices

# Hz below which the mel scale is linear, by its usual definition.
MEL_CORNER = 700.0
# Bands on that scale, and the coefficients that are kept of their cepstrum. Fewer told voices apart less well.
MEL_BANDS, CEPSTRA = 32, 30
# The quantile of a bin's power that is taken for steady noise, and the share of it that is left after subtraction.
NOISE_QUANTILE, NOISE_LEFT = 0.1, 0.1
# The share of a sub-frame's mean band, −40 dB, below which a band says nothing of the voice.
BAND_FLOOR = 1e-4
# The harmonicity from which a sub-frame is voiced. Noise seldom reaches it.
LEAST_HARMONICITY = 0.2
# Nepers above the steady noise, 2.6 dB as a mean over the bands, below which the cepstrum is mostly the noise's.
LEAST_LEVEL = 0.6

# Excerpts

# Sub-frames in an excerpt at most, about a second, and the fewest voiced ones: a few syllables, and one.
EXCERPT_SUBFRAMES, LEAST_EXCERPT_SUBFRAMES = 32, 8
# Sub-frames either way over which onsets are shared out: a syllable in all.
ALONE_REACH = 4
# The share of the onsets from which an excerpt is a direction's own. A far talker leaves most to the diffuse class.
LEAST_OWN_ONSETS = 0.15
# The share that the other directions may have together. With more, a second voice would colour the first.
MOST_OTHER_ONSETS = 0.15

# Seats

# Hz. Below it a seated talker's reflections stay alike from turn to turn, as the head moves by less than half a wave.
HIGHEST_SIGNATURE = 2500.0
# Onsets added to each bin's, so that a bin with few has little say in a signature.
SIGNATURE_ONSETS = 1.0
# The cosine between signatures from which they are one seat's. Turns give 0.7 or more, and seats in line up to 0.55.
SAME_SEAT = 0.62
# Seats that are kept apart. It only bounds the time, where people walk about for an hour.
MOST_SEATS = 200
# The share of a seat's speech that must be one direction's, for the seat to lie in that direction.
LEAST_HOME_SHARE = 0.25
# Excerpts before and after someone else takes a seat, about two turns; and the most times that are tried for that.
LEAST_STAY, MOST_CHANGE_TIMES = 8, 50

# Distances between voices. Variances are in times that of one person's excerpts.

# The voiced sub-frames of a usual excerpt, and the sub-frames of a sentence, 6 s, whose excerpts are alike.
USUAL_EXCERPT_SUBFRAMES, SENTENCE_SUBFRAMES = 24, 192
# The variance that a sentence's tone adds, and the variance that no amount of speech takes off, as the seat's colour.
SENTENCE_VARIANCE, SEAT_VARIANCE = 0.1, 0.1
# Excerpts for each feature, at which the features' correlations are half trusted.
SHRINKAGE = 2.0
# The fewest excerpts that tell how much a voice varies, and the fewest usual ones that tell a voice.
LEAST_EXCERPTS, LEAST_VOICE = 15, 1.5
# The variance between two people: about the median of fourteen voices in simulated and measured rooms.
PERSON_VARIANCE = 2.0
# The distance from which two seats in one direction hold two people. It is above 1, since mostly they do not.
OTHER_VOICE = 1.2
# The distance from which one seat may hold two people in turn. It is high, since the best of many times is taken.
OTHER_VOICE_IN_SEAT = 1.5
# The same if neither is heard elsewhere. Then only the voice says so, and one person's can change by 2.
NEW_VOICE_IN_SEAT = 2.5

# Moves

# The distance below which two seats hold one person; and the same if one is first heard after the other's end.
SAME_VOICE, SAME_VOICE_IN_SUCCESSION = 0.5, 1.05
# The quantiles of a seat's times that stand for its first and its last. The rest may be chance.
STAY_QUANTILES = (0.03, 0.97)
# The share of the shorter one's speech that two seats may have at once, as when a walker is between them.
MOST_AT_ONCE = 0.2

# The tests for a talker who has a seat but no direction

# Voiced sub-frames, 1.5 s, which is a short sentence.
LEAST_SEAT_SUBFRAMES = 48
# The share of its direction's speech that it needs too, and without a direction that of all. Chance gives a third.
ODD_SHARE, STRAY_SHARE = 0.15, 0.01
# The share of the talkers' mean score that it needs. A talker far across the room has about 0.4.
LEAST_SEAT_SCORE = 0.3
# The mean gliding harmonicity of the flattest voices; and of most, which it needs where it may as well be music.
LEAST_GLIDING, USUAL_GLIDING = 0.05, 0.1
# The support that the voice gives at least, where no direction accounts for the speech: enough for a warning.
UNPLACED_SUPPORT = 0.9
# The support below which a seat is not even kept in doubt.
LEAST_SEAT_SUPPORT = 0.5
# The share of the onsets that a talker is taken to have during an excerpt, at least.
EXCERPT_SHARE = 0.5
