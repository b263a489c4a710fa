"""The numbers of the speech detector's features. The weights must be fitted again after a change to any of them."""

# Loading of the beamformer's noise covariance, as a share of the power, which keeps it from cancelling its source.
BEAMFORMER_LOADING = 1e-3
# Mel bands for the spectrum, about one for each critical band; and coarse ones for what a mask holds.
MEL_BANDS, COARSE_BANDS = 24, 6
# The share of the mean power, −50 dB, below which a band is taken for empty.
LEVEL_FLOOR = 1e-5
# Hz in which a voice's harmonics are resolved and strong.
VOICE_BAND = (75.0, 2500.0)
# Hz either way over which the spectral envelope is taken: more than one harmonic of most voices. Above twice this, a
# pitch may be found an octave low.
ENVELOPE_BAND = 156.0
# Octaves between the pitches that are tried: a sixth of a semitone.
PITCH_STEP = 1 / 72
# Hz above which harmonics count for less, since a glide smears them.
COMB_CORNER = 500.0
# Sub-frames, 32 to 256 ms, after which the harmonics are compared. A note is held, and a voice glides.
HELD_LAGS = (1, 2, 4, 8)
# The share of the mean onsets that is added to a sub-frame's total, so that in a pause every class's share is small.
FEW_ONSETS = 0.3
# The sum of the classes' probabilities from which they share a talker. Each is held down by the others, so it is low.
LEAST_SHARED = 0.4
