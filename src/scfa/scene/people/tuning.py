"""The numbers of finding people that are not fitted. Sub-frames are those of the scene analysis, 32 ms apart.

A segment is about a second of one talker's speech. A place is a position in the room, as its transfer function shows.
"""

# Segments and their comparison. The weights must be fitted again after a change to any of these.

# The most sub-frames in a segment: 1.3 s, in which a talker seldom changes or moves far. The least is a syllable.
LONGEST_SEGMENT = 40
# The edges in Hz of the bands in which places are compared. Low bands outlast a move of the head, and high ones resolve
# places more finely.
BAND_EDGES = (700.0, 1500.0, 2700.0, 4500.0)
# Hz at which TDOAs are compared as phases, on three scales: for microphones a metre, a hand and a finger apart.
PHASE_FREQS = ((150.0, 330.0, 570.0), (900.0, 1400.0, 2100.0), (3000.0, 4400.0, 6300.0))
# Loading of the smoothed covariance that stands for the diffuse field. Less would amplify a small array's gain errors.
DIFFUSE_LOADING = 0.05
# Sub-frames between two segments within which one continues the other, 0.4 s; and within which they are near, 6 s.
CONTINUED, NEAR = 12, 190
# The sharpness of a soft maximum over pairs of segments, in nepers per unit of similarity. That maximum finds the
# places that two parts of a walker's path share.
SHARPNESS = 8.0
# Seconds of speech at which a cluster's size is capped as a feature, so that an hour is judged as a few minutes are.
AMPLE_SPEECH = 40.0

# The clustering

# Clusters that are kept from earlier speech, and segments that are compared with each other at once. These bound the
# time and the memory.
KEPT_CLUSTERS, SEGMENTS_AT_ONCE = 96, 160
# Merges that are tried the other way, to find a further talker. The least sure and largest are taken.
TRIED_SPLITS = 8
# Time-frequency bins of direct sound, about a syllable's, that a person needs. Speech with fewer is distant babble.
LEAST_DIRECT_BINS = 30.0
# Log odds that are subtracted from the network's odds for a person. Voices and sounds that it was not fitted on give
# more false people, and this makes a count that is too high about as likely there as one that is too low.
NEW_SOUNDS_ODDS = 1.0
# The probability of the count below which it is in doubt, and from which another count is worth naming.
SURE_COUNT, LIKELY_COUNT = 0.75, 0.08
# The share of a cluster's speech that may overlap a talker's, for it to be that talker in another place.
MOST_MOVED_OVERLAP = 0.5

# Turns that the user gave

# The log-likelihood that a speaker loses for each second of a segment that lies only in other speakers' turns.
OUTSIDE_TURNS = 4.0
# The starts and ends of turns, about eight turns, from which chance cannot make wrong ones fit or right ones not.
LEAST_CHECKED_CHANGES = 16
# The agreement by chance from which there is nothing to check, as when all speak at once or one nearly all the time.
MOST_CHANCE = 0.8
# The share of the way from chance to full agreement that turns must go. Right ones go 0.7 or more, and wrong ones 0.2.
LEAST_AGREEMENT = 0.35

# The second pass

# The share of a person's direct sound, and the segments, that a further direction needs. Less is an error of the TDOAs.
LEAST_DIRECTION_SHARE, LEAST_DIRECTION_SEGMENTS = 0.08, 2
# The cosine between two directions' patterns from which they are one place, such as a loudspeaker.
SAME_PLACE = 0.8
# The prior that a direction starts with outside its own segments, beside 1 within them.
ABSENT_PRIOR = 0.05
# The weight of a person's covariance from the whole recording as a prior in each piece, in time-frequency bins. It
# stands for a few seconds of speech.
REMEMBERED_BINS = 10.0
# The share of a syllable's onsets below which a person without a segment in the piece is surely silent there.
LEAST_PRESENT_SHARE = 0.15
