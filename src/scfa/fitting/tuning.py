"""The tuned numbers of the fit. Powers are against a bin's mean power, unless a comment says otherwise."""

# All stages

# Hz either way over which a noisy estimate is averaged: about the width of a harmonic. One bin's value can be chance.
SMOOTHING = 16.0
# Fixed-point steps for the PSDs of a single sub-frame. More would fit the random fluctuations of single bins.
REFITS = 2

# The segment

# The least q to start from. A step shrinks a PSD fast but grows it slowly.
LEAST_START_NOISE = 1e-4
# A share of a frame's own power, and sub-frames per microphone. With fewer, GLS would fit little but S's null space.
GLS_LOADING, GLS_LEAST_SUBFRAMES = 0.1, 4
# Starts of the fit, and steps after each. A restart frees a bin from a local minimum, and further steps do not.
ROUNDS, STEPS_PER_ROUND = 3, 3
# Hz between the bins of the rounds before the last. Several still fall within each harmonic.
EARLY_ROUND_SPACING = 12.0
# Shares of the bins' mean power, −10 and −17 dB, below each of which the last round takes a step fewer.
WEAK_BINS = (0.1, 0.02)
# Where the band starts that guides the bins above a fit, as a share of the fit's highest frequency: its top octave.
GUIDING_BAND = 0.5
# Nats per frame. A change this small is inaudible.
TOLERANCE = 1e-5
# The numbers in the covariances of one task, so that they stay in the processor's cache.
NUMBERS_PER_TASK = 2**20

# Starting points

# The least share of a time-frequency bin's power that a source starts with, since a PSD of zero would stay there.
LEAST_START_SHARE = 0.02
# The share of the quietest frame's power, or without γ of the median frame's, that q starts with.
START_NOISE_SHARE = 0.1
# Squarings that find a dominant eigenvector. One whose eigenvalue is 1 dB lower is then left 30 dB down.
START_SQUARINGS = 4

# Alignment

# Loading of a covariance of unit power before it is whitened. Less would amplify the gain errors of a small array.
WHITENING_LOADING = 0.02
# The weight of a squared cosine between directions, beside a correlation between activities.
DIRECTION_WEIGHT = 0.7
# The share of the sources' mean activity that is taken off each. What they all do says nothing of which is which.
COMMON_ACTIVITY = 0.7
# Hz either way of the template that sets the order overall. It spans the band in which speech is strong.
WIDE_BAND = 2000.0
# The weight of a narrow template beside the wide one, which must still keep a whole band from swapping.
NARROW_WEIGHT = 0.5
# Sources. Up to here, trying every order at once is faster than solving an assignment for each bin.
MOST_ENUMERATED = 5

# The room

# Loading of Φ, whose diagonal is near 1. It stands for the gain errors that the measured part misses.
COHERENCE_LOADING = 0.003
# The diffuse model's share of Φ. The measured rest covers gains and housings, but also holds the talkers.
DIFFUSE_SHARE = 0.7
# The share of the recording's covariance, −20 dB, that is added to the tail's, and stands in where there is no tail.
LEAST_TAIL = 0.01
# Times the diffuse field's share that a direction must hold of the steady sound, for that to be its source's own.
DIRECTED_MARGIN = 3.0
# The same for a noise. It is below 1, since much of the diffuse field is then that noise's own reflections.
NOISE_MARGIN = 0.3
# The greatest γ in the fit, as a share of a frame's power before WPE.
MOST_LATE = 0.3
# γ as a share of the tail that WPE removed, where there are too few equations to fit it.
HELD_LATE_OF_TAIL = 0.1

# The mixture model

# Bins that share a prior. At every second bin of 64 ms that is 500 Hz, or about one formant.
MIXTURE_BAND = 16
# The share of a band's prior that is the mean of all bands. Less lets bands swap sources, and more mixes two at once.
MIXTURE_SHARED_PRIOR = 0.7
# Added to every prior, so that a class can win back a sub-frame.
MIXTURE_LEAST_PRIOR = 0.01
# The weight, in time-frequency bins, of an identity matrix in every class's spatial covariance. It keeps a class that
# has few of them at some frequency from fitting them exactly.
MIXTURE_PRIOR_BINS = 2.0
# Principal components that sub-frames are clustered in: a few more than there can be sources.
CLUSTER_COMPONENTS = 12
# Steps of the power method for those components, and of k-means. The mixture corrects their errors.
CLUSTER_POWER_STEPS, CLUSTER_STEPS = 2, 10

# Presence

# The power, −25 dB, below which a frame belongs to nobody. It is about where the ends of words are.
PRESENCE_QUIET = 0.003
