"""The tuned numbers of the filters."""

# All filters

# Diagonal loading, as a share of a covariance's size, that covers the rounding of single precision.
ROUNDING = 1e-6
# Likewise, the loading that keeps a spatial covariance invertible when it has low rank, as with only one source.
LOADING = 1e-5
# The complex numbers in the spectra of one task, so that they stay in the processor's cache.
SPECTRA_PER_TASK = 2**18

# Linear prediction (WPE)

# The least variance, as a share of a bin's mean power. Without it, the near-silent sub-frames decide the filter.
VARIANCE_FLOOR = 0.03
# How many times more is predicted by chance than from as many independent sub-frames. They overlap and count for half,
# and where the filter did not learn from one, its error there is a little greater still.
CHANCE = 2.5
# Taps, and taps times microphones. The time grows with the square of the second.
MOST_TAPS, MOST_UNKNOWNS = 10, 80
# Sub-frames. With fewer for each unknown, the filter begins to predict the direct sound by chance.
SUBFRAMES_PER_UNKNOWN = 12
# Hops between the sub-frames that a filter is learnt from. Those that overlap by more than half repeat each other.
PREDICTION_STEP = 2
# Taps above the speech band, where the air takes most of the tail within a few tenths of a second.
UPPER_TAPS = 2

# Held notes

# Hops either way over which a note must be held: 1.3 s in all, in which speech has several syllables.
HELD_REACH = 40
# The magnitudes of the mean phase advance from which a bin may be, and surely is, a held note. Speech that rings for
# a second in a room seldom passes the first.
HELD_STEADINESS = (0.37, 0.57)
# The share of a source's power that is held, from which it has notes. Music that has lost its bass keeps 0.06.
LEAST_TONAL = 0.02

# The Wiener filter

# The share of a lone source's power that is early reflections which its RATF misses. Several sources divide it.
LEAKAGE = 0.1

# The beamformer that follows a talker

# Seconds. Half the fit's, so that a few seconds hold enough sub-frames.
BEAMFORMER_SUBFRAME = 0.128
# The share of the estimate's amplitude, −6 dB, below which the beamformer has lost the talker and gets no further gain.
LEAST_BEAMFORMER_LEVEL = 0.5
# The loading of the distortionless beamformer's noise covariance, in times the microphones for each sub-frame.
BEAMFORMER_SHRINKAGE = 0.3
# Steps of the power method for its RATF. Few steps keep that near the reference's column where the talker is weak.
BEAMFORMER_POWER_STEPS = 2

# The post-filter

# Seconds. Short enough to follow a syllable's onset, and long enough to resolve most voices' harmonics.
POSTFILTER_SUBFRAME = 0.032
# Its bands. Up to the first frequency, in Hz, each is one bin. Up to the second, they widen in proportion.
POSTFILTER_BANDS, POSTFILTER_EDGES = 96, (2000.0, 7000.0)
# The share of the sub-frames in which a band is taken to be at its noise floor.
FLOOR_SHARE = 0.15
# The share of a piece's loudest band, −80 dB, below which a power counts as none.
POSTFILTER_RANGE = 1e-8
# The share of the output that is the beamformer's as it stands. It fills the gaps that a gain cuts into weak speech.
UNFILTERED_SHARE = 0.15

# The noise in a talker's pauses

# Hz in which pauses are judged: where speech is strong, and an array tells it from noise.
PAUSE_BAND = (250.0, 4500.0)
# The shares of the time that are surely pauses, and that may be. Even read speech has the first.
PAUSE_SHARES = (0.03, 0.2)
# The factor on the power, 5 dB, by which the noise in the pauses may fluctuate.
PAUSE_RANGE = 3.0
# The most noise that an output can hold, in times the noise that the filter removed. At the lowest frequencies it
# removes little.
MOST_RESIDUAL_NOISE = 3.0
# The share of the output's power, −27 dB, below which its noise is not worth the weak speech that would go with it.
AUDIBLE_NOISE = 0.002
# The least ratio of speech to noise power, −10 dB. Less would take the ends of words with the noise.
LEAST_SNR = 0.1

# The trained network

# The root mean square at which it is given speech, −26 dB of full scale, as is usual for speech.
NETWORK_LEVEL = 0.05
# Hz below which it is given nothing. The lowest voices start there, and it is sensitive to the rumble below.
NETWORK_LOWEST = 80.0
