"""The tuned numbers of reading a recording and of judging its channels.

Those of the first section describe speech and arrays in general, and `failures` and `echo` use them too.
"""

# Speech and arrays

# Seconds in a sub-frame. Speech is nearly stationary for so long, and talkers seldom share a time-frequency bin.
SUBFRAME = 0.064
# Seconds of sound from which a statistic between channels is reliable: a coherence, a correlation or a delay.
STATISTICS_SECONDS = 2.0
# The quantiles of a level over time that stand for the pauses (the noise floor) and for the loud moments.
PAUSE_QUANTILE, LOUD_QUANTILE = 0.05, 0.9
# dB by which a level must differ from the noise floor to be clearly above or below it.
FLOOR_MARGIN_DB = 6.0
# dB by which a level rises when an unrelated signal of the same power is added, as noise at an SNR of 0 dB.
EQUAL_POWER_DB = 3.0
# dB from the loud moments of speech down to its faint sounds.
SPEECH_RANGE_DB = 30.0
# dB below the strongest channel, band or moment from which another one counts as empty.
EMPTY_DB = 60.0
# dB by which the level of a channel must differ from that of the others to be a fault. Less may be a gain error.
FAULT_DB = 12.0
# Seconds that sound may take between two microphones whose positions are unknown: 4 m.
LONGEST_DELAY = 0.012
# Seconds by which a recorder, a codec or a device's own processing may delay a channel.
LONGEST_LATENCY = 0.5
# Hz in which a lag is searched for before the drift is known. At higher frequencies the drift would smear the peak.
LAG_BAND = (150.0, 2500.0)
# The most microphones in a step whose time and memory grow with the square of their number. Eight give 28 pairs.
MOST_MICS = 8

# Reading

# Samples over all channels in one piece: 30 s of 8 channels at 16 kHz.
PIECE_NUMBERS = 3_840_000
# Samples over all channels in all the pieces that are worked on together. It keeps a run under 1 GB.
NUMBERS_AT_ONCE = 2 * PIECE_NUMBERS
# Seconds. A shorter piece has too few frames to separate well, whatever memory it would save.
LEAST_PIECE = 8.0
# Seconds in each excerpt on which the channels of a long recording are judged. It is a word or two, so that the
# excerpts together hold many talkers.
EXCERPT = 0.5
# Excerpts in a block that is read at once, and whose loudness is measured as a whole: about a sentence.
SCANNED_EXCERPTS = 6
# Seconds for which all channels must be constant to be digital silence. No working microphone is constant so long.
SHORTEST_SILENCE = 0.05

# Clipping

# The share of a channel's peak within which a sample is at the peak. Resampling and dither blur it this much.
PEAK_TOLERANCE = 1e-3
# Repeated samples at the peak from which a channel is clipped. One or two can be chance in a coarse format.
LEAST_FLAT_SAMPLES = 3
# The share of the samples below which clipping is inaudible, and gets no warning.
LEAST_CLIPPED = 1e-4

# Faulty channels

# Seconds in which every channel must have worked, for the channels to be judged on those samples alone. With less, the
# test of their coherence is skipped.
LEAST_SCREENED = 1.5
# dB against the other channels, below which a channel is left out. No working microphone of an array is so quiet.
QUIET_DB = -14.0
# The share of a channel's power that another leaves unexplained, below which it is a copy: only rounding differs.
COPY_RESIDUAL = 1e-9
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
# Metres between microphones: what is assumed without geometry, and the least, which keeps to the lowest octaves.
ASSUMED_DISTANCE, LEAST_DISTANCE = 0.25, 0.1
# The mean real coherence at low frequencies below which a channel is inverted. Unrelated channels give about 0.
INVERTED_COHERENCE = -0.4
# The same above the coherent band, below which two microphones are in one place. Spaced ones give about 0 there.
COINCIDENT_COHERENCE = -0.3

# The size of the array. The phase kd of a pair is the wavenumber times its distance, in radians.

# Hz in which speech reverberates, and the step between the bins that are used. Neighbouring bins are correlated.
SIZE_BAND, SIZE_BIN_STEP = (90.0, 7000.0), 2
# Used bins either way over which the power of a time-frequency bin is averaged: about one harmonic.
SIZE_LEVEL_REACH = 2
# The ratio of that power to the one a sub-frame earlier: below the first it decays, and above the second is an onset.
LATE_RISE, ONSET_RISE = 0.6, 5.0
# The kd up to which the coherence of a diffuse field is in its main lobe.
MAIN_LOBE = 4.0
# The range of kd over which coherences are averaged, a twentieth of a side lobe's period; and the kd from which the
# side lobes are too weak to use.
PHASE_STEP, MOST_PHASE = 0.3, 24.0
# The ratio between the sizes that are tried, and how many either way: from a quarter to four times the given one.
SIZE_STEP, SIZE_STEPS = 1.01, 140
# The number of blends of a spherical and a cylindrical field that are tried. Rooms lie between the two.
FIELD_STEPS = 5
# The least and the greatest factor by which right geometry can seem off: with side lobes in the band, and without.
SIZE_TOLERANCE, SMALL_SIZE_TOLERANCE = (0.87, 1.11), (0.9, 1.27)
# The same for two microphones, whose one distance leaves more to chance.
PAIR_SIZE_TOLERANCE = (0.82, 1.18)
# The greatest factor that is corrected: 30 % too small, and the tolerance. More is a wrong unit or a wrong array.
MOST_SIZE_ERROR = 1.6
# The share of the given geometry's squared error that another size may leave, and that a swap of two channels may.
# A smaller improvement can be chance.
MOST_SIZE_MISFIT, MOST_SWAP_MISFIT = 0.7, 0.8
# The share of the late sound that must be diffuse once the direct sound is removed, for an array to be called smaller.
LEAST_DIFFUSE = 0.3
# The share by which a plane wave must fit the onsets better on a larger array than on one halfway to the given size,
# and may fit worse on a smaller one. A talker above the array, or beside a line, has short delays at any size.
DELAYS_AGREE = 0.02
# The number of directions of those plane waves, which are then about 4° apart.
SIZE_DIRECTIONS = 2500
# The number of sizes at which each swap is tried, which are then 8 % apart.
SWAP_SIZE_STEPS = 13
# The mean square of the late sound's imaginary coherence above which it comes from one side. Rooms give up to 0.05.
MOST_ONE_SIDED = 0.09

# Several recorders

# Seconds by which two recorders may start apart: 10, with a margin.
MOST_OFFSET = 10.5
# The share by which two clocks may differ: 200 ppm, with a margin.
MOST_DRIFT = 250e-6
# With geometry, sound may travel so many times the distance between microphones, as around a head; and it may take
# so many seconds more, in case the stated size is wrong.
DELAY_STRETCH, DELAY_MARGIN = 1.6, 0.001
# Hz in which channels are compared: above the rumble, and where speech is strong.
SYNC_BAND = (100.0, 4000.0)
# Sub-frames in an excerpt, a quarter of a second. The greatest drift shifts the phase at 4 kHz by 90° in that time.
SYNC_SUBFRAMES = 8
# The most excerpts of one span: 12 s of sound, which gives the slip to some microseconds.
MOST_SYNC_EXCERPTS = 48
# Seconds in the first span that is compared, and the factor to the next. Each leaves little slip for the next one.
FIRST_SPAN, SPAN_GROWTH = 32.0, 16
# Seconds of slip, which is the drift times the span: the least that harms, and the most that a sub-frame can show.
LEAST_SLIP, MOST_SLIP = 8e-5, 0.016
# Standard deviations above chance from which a coherence, or a rise in it, is significant.
SURE_COHERENCE = 8.0
# The same for a peak of the cross-correlation. Among the thousands of lags, chance reaches 4.5.
SURE_PEAK = 6.5
# How many times higher a peak that no acoustic delay explains must be than any other. Reflections are no higher.
OFFSET_LEAD = 1.4
# Seconds between the lags that are tried: 5 mm of path.
LAG_STEP = 1.5e-5
# Seconds to which reverberation gives an offset between known positions. A smaller offset is taken for none.
OFFSET_PRECISION = 1.5e-4
# Seconds in an excerpt that is searched for in another channel. The greatest drift smears it by 1 ms.
OFFSET_EXCERPT = 4.0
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
# Hops, a syllable or two, in which a microphone must have a sound that the playback lacks.
LEAST_PLAYBACK_HOPS = 10
# dB within which the level difference of two microphones mostly stays, and the hops either side of a sound in which
# that is measured. There a dry signal falls far below its echo.
ALIKE_DB, ALIKE_REACH = 5.0, 3
# Hz in which a beam is distinguished from a microphone, which there has much sound that its neighbours lack.
BEAM_BAND = (1000.0, 7000.0)
# The greatest ratio of the microphones' error in predicting a beam to their error in predicting one of themselves.
BEAM_RESIDUAL = 0.3
