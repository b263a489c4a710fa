"""The tuned numbers of reading a recording and of judging its channels. `failures` and `echo` use the first too."""

# Levels and lags

# The quantile of a channel's level that is its noise floor. It is lower than `PAUSE_QUANTILE`, since a floor that is
# too high makes the pauses of several talkers at once look like dropouts.
FLOOR_QUANTILE = 0.05
# dB by which a level must differ from the noise floor to be clearly above or below it.
FLOOR_MARGIN_DB = 6.0
# The share of the time that stands for the quiet or for the loud sound, where a statistic is taken within each.
OUTER_SHARE = 0.2
# dB by which the level of a channel must differ from that of the others to be a fault. Less may be a gain error.
FAULT_DB = 12.0
# Seconds that sound may take between two microphones whose positions are unknown: 4 m.
LONGEST_DELAY = 0.012
# Seconds by which a recorder, a codec or a device's own processing may delay a channel.
LONGEST_LATENCY = 0.6
# Hz in which a lag is searched for before the drift is known. At higher frequencies the drift would smear the peak.
LAG_BAND = (150.0, 2500.0)

# Reading

# Samples over all channels in one piece: 30 s of 8 channels at 16 kHz.
PIECE_NUMBERS = 3_840_000
# Samples over all channels in all the pieces that are worked on together. It keeps a run under 1 GB.
NUMBERS_AT_ONCE = 2 * PIECE_NUMBERS
# Seconds. A shorter piece has too few frames to separate well, whatever memory it would save.
LEAST_PIECE = 8.0

# Clipping

# Repeated samples at the peak from which a channel is clipped. One or two can be chance in a coarse format.
LEAST_FLAT_SAMPLES = 3
# The share of the samples below which clipping is inaudible, and gets no warning.
LEAST_CLIPPED = 1e-4

# Faulty channels

# dB against the other channels, below which a channel is left out. No working microphone of an array is so quiet.
QUIET_DB = -14.0
# Hz in which the working microphones of one array are coherent.
COHERENT_BAND = (100.0, 1500.0)
# The squared coherence that the other channels must reach among themselves, before one is blamed for lacking it.
LEAST_USUAL_COHERENCE = 0.3
# The share of that usual coherence below which a channel is noise, and the same for a channel that is also louder.
NOISY_COHERENCE, LOUDER_NOISY_COHERENCE = 0.3, 0.7
# Frequency bins. An average over fewer is too uncertain to judge a channel by.
LEAST_BINS = 4

# Polarity

# Hz from which the phases are compared. Below it there is mostly rumble and hum.
LOWEST_IN_PHASE = 60.0
# Metres that are assumed between microphones without geometry.
ASSUMED_DISTANCE = 0.25
# The mean real coherence over a band, below which two channels are in opposite phase. Unrelated ones give about 0.
OPPOSED_COHERENCE = -0.4

# The size of the array. The phase kd of a pair is the wavenumber times its distance, in radians.

# The ratio of a bin's power to that a sub-frame earlier: below the first it decays, and above the second is an onset.
LATE_RISE, ONSET_RISE = 0.6, 5.0
# The number of directions in which plane waves are tried, which are then about 4° apart.
SIZE_DIRECTIONS = 2500
# The kd up to which the coherence of a diffuse field is in its main lobe.
MAIN_LOBE = 4.0
# The range of kd over which coherences are averaged, a twentieth of a side lobe's period; and the kd from which the
# side lobes are too weak to use.
PHASE_STEP, MOST_PHASE = 0.3, 24.0
# The ratio between the sizes that are tried, and how many either way: from a quarter to four times the given one.
SIZE_STEP, SIZE_STEPS = 1.01, 140
# The number of blends of a spherical and a cylindrical field that are tried. Rooms lie between the two.
FIELD_STEPS = 5
# The least and the greatest factor by which right geometry can seem off; and the same for a single pair, or for an
# array so small that it has no side lobes in the band.
SIZE_TOLERANCE, COARSE_SIZE_TOLERANCE = (0.87, 1.11), (0.82, 1.27)
# The greatest factor that is corrected: 30 % too small, and the tolerance. More is a wrong unit or a wrong array.
MOST_SIZE_ERROR = 1.6
# The share of the given geometry's squared error that another size, or a swap of two channels, may leave. A smaller
# improvement can be chance.
MOST_MISFIT = 0.75
# The share of the late sound that must be diffuse once the direct sound is removed, for an array to be called smaller.
LEAST_DIFFUSE = 0.3
# The share by which a plane wave must fit the onsets better on a larger array than on one halfway to the given size,
# and may fit worse on a smaller one. A talker above the array, or beside a line, has short delays at any size.
DELAYS_AGREE = 0.02
# The mean square of the late sound's imaginary coherence above which it comes from one side. Rooms give up to 0.05.
MOST_ONE_SIDED = 0.09

# Several recorders

# Seconds by which two recorders may start apart: 10, with a margin.
MOST_OFFSET = 10.5
# The share by which two clocks may differ: 200 ppm, with a margin.
MOST_DRIFT = 250e-6
# The most excerpts of one span: 12 s of sound, which gives the slip to some microseconds.
MOST_SYNC_EXCERPTS = 48
# Seconds in the first span that is compared, and the factor to the next. Each leaves little slip for the next one.
FIRST_SPAN, SPAN_GROWTH = 32.0, 16
# Standard deviations above chance from which the best of many lags or drifts is significant. Among the thousands that
# are tried, chance reaches 4.5.
SIGNIFICANT = 7.0
# How many times higher a peak that no acoustic delay explains must be than any other. Reflections are no higher.
OFFSET_LEAD = 1.4
# Seconds to which reverberation gives an offset between known positions. A smaller offset is taken for none.
OFFSET_PRECISION = 1.5e-4
# Channels of each recorder that are compared. More hardly sharpen the result.
MOST_SYNC_ROWS = 3
# Samples either way in the resampler's sinc, and the fractional delays at which it is tabulated. Its error is −50 dB
# up to 0.85 of the band.
SINC_REACH, SINC_PHASES = 16, 1024
# Samples that are resampled at once. Their taps stay in the processor's cache.
RESAMPLED_BLOCK = 4096

# Channels that are no microphones. Their levels are measured in hops of half a sub-frame.

# dB above its noise floor from which a channel surely holds a sound.
ACTIVE_DB = 15.0
# dB within which the level difference of two microphones mostly stays. Between a dry signal and its echo it does not.
ALIKE_DB = 5.0
# Hz in which a beam is distinguished from a microphone, which there has much sound that its neighbours lack.
BEAM_BAND = (1000.0, 7000.0)
# The greatest ratio of the microphones' error in predicting a beam to their error in predicting one of themselves.
BEAM_RESIDUAL = 0.3
