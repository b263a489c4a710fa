"""The tuned numbers of reading a recording and of judging its channels."""

# Reading

# Samples over all channels in one piece: 30 s of 8 channels at 16 kHz.
PIECE_NUMBERS = 3_840_000
# The same over all the pieces that are worked on together. It keeps a run under 1 GB.
NUMBERS_AT_ONCE = 2 * PIECE_NUMBERS
# Seconds. A shorter piece has too few frames to separate well, whatever it would save.
LEAST_PIECE = 8.0
# Seconds in each excerpt of a long recording: a word or two, so that even a short survey holds many talkers.
EXCERPT = 0.5
# Excerpts that are read at once, and whose loudness together says where the recording is busiest: about a sentence.
SCANNED_EXCERPTS = 6
# The quantile of the excerpts' amplitudes that is a pause, and by what factor speech exceeds it: 6 dB.
PAUSE_QUANTILE, SPEECH_OVER_PAUSE = 0.05, 2.0
# Seconds for which no channel may change. No live microphone is still for so long.
SHORTEST_SILENCE = 0.05
# Seconds in a sub-frame of the spectra that channels and directions are judged in. A talker seldom shares one.
SURVEY_SUBFRAME = 0.064

# Clipping

# The share of a channel's peak within which a sample is at the peak. Resampling and dither blur it this much.
PEAK_TOLERANCE = 1e-3
# Repeated samples at the peak. One or two can be chance in a coarse format.
LEAST_FLAT_SAMPLES = 3
# The share of the samples below which clipping cannot be heard.
LEAST_CLIPPED = 1e-4

# Faulty channels

# Seconds in which every channel must have worked, for them to be judged by that alone and not as they were mended.
LEAST_SCREENED = 1.5
# dB against the other channels. No working microphone of one array is this much weaker, quieter or louder.
DEAD_DB, QUIET_DB, LOUD_DB = -60.0, -14.0, 12.0
# The share of a channel's power that another leaves unexplained, below which it is a copy.
COPY_RESIDUAL = 1e-9
# Hz: where working microphones of one array are coherent.
COHERENT_BAND = (100.0, 1500.0)
# The squared coherence that the others must reach among themselves, before one is blamed for lacking it.
LEAST_USUAL_COHERENCE = 0.3
# The share of that usual coherence below which a channel is noise, and the same for one that is also louder.
NOISY_COHERENCE, LOUDER_NOISY_COHERENCE = 0.3, 0.7
# dB above the others from which it is louder: noise as strong as the sound.
LOUDER_DB = 3.0

# Polarity

# Hz. Below it there is mostly rumble and hum.
LOWEST_IN_PHASE = 60.0
# Metres between microphones: what is assumed without geometry, and the least, which keeps to the lowest octaves.
ASSUMED_DISTANCE, LEAST_DISTANCE = 0.25, 0.1
# Bins. Fewer give too unsure a mean to call a channel inverted.
LEAST_POLARITY_BINS = 4
# The mean real coherence below which a channel is inverted. Unrelated channels give about 0.
INVERTED_COHERENCE = -0.4
# The same above the coherent band, where the phases of spaced microphones turn and leave a mean of about 0.
COINCIDENT_COHERENCE = -0.3

# The size of the array

# Hz in which speech reverberates, and the bins between those that are used. Neighbours repeat each other.
SIZE_BAND, SIZE_BIN_STEP = (90.0, 7000.0), 2
# Microphones. The time grows with their square, and eight give 28 distances.
MOST_SIZE_MICS = 8
# The share of the strongest bin's power, −60 dB, below which a band is empty.
EMPTY_BAND = 1e-6
# Used bins either way over which a tile's level is taken: about one harmonic.
SIZE_LEVEL_REACH = 2
# A tile's level against that of one sub-frame before: below the first it is dying away, above the second an onset.
LATE_RISE, ONSET_RISE = 0.6, 5.0
# Radians of a wave between two microphones, up to which a diffuse field's coherence is in its main lobe.
MAIN_LOBE = 4.0
# Radians within which coherences are averaged, a twentieth of a side lobe's period; and from which they are too faint.
PHASE_STEP, MOST_PHASE = 0.3, 24.0
# The ratio between the sizes that are tried, and how many either way: from a quarter to four times the given one.
SIZE_STEP, SIZE_STEPS = 1.01, 140
# The blends of a spherical and a cylindrical field that are tried. Rooms lie between the two.
FIELD_STEPS = 5
# The least and the greatest factor by which right geometry can seem off: with side lobes in the band, and without.
SIZE_TOLERANCE, SMALL_SIZE_TOLERANCE = (0.87, 1.11), (0.9, 1.27)
# The same for two microphones, whose one distance leaves more to chance.
PAIR_SIZE_TOLERANCE = (0.82, 1.18)
# Seconds of sound that it takes to tell the size.
LEAST_SIZE_SECONDS = 2.0
# The greatest factor that is corrected: 30 % too small, and the tolerance. More is a wrong unit or a wrong array.
MOST_SIZE_ERROR = 1.6
# The share of the given geometry's misfit that another size, or a swap of two channels, may leave. More can be chance.
MOST_SIZE_MISFIT, MOST_SWAP_MISFIT = 0.7, 0.8
# The share of the late sound that must be diffuse once the direct sound is out, for an array to be called smaller.
LEAST_DIFFUSE = 0.3
# The share by which a plane wave must fit the onsets better on a larger array than on one halfway to the given size,
# and may fit worse on a smaller one. A talker above the array, or beside a line, has short delays at any size.
DELAYS_AGREE = 0.02
# The directions of those waves, about 4° apart.
SIZE_DIRECTIONS = 2500
# The sizes at which each swap is tried: steps of 8 %.
SWAP_SIZE_STEPS = 13
# The mean square of the late sound's imaginary coherence above which it is from one side. Rooms give up to 0.05.
MOST_ONE_SIDED = 0.09

# Several recorders

# Seconds by which two recorders may start apart, with a margin.
MOST_OFFSET = 10.5
# The share by which two clocks may differ: 200 ppm, with a margin.
MOST_DRIFT = 250e-6
# Seconds that sound may take between microphones of unknown positions: 4 m.
LONGEST_DELAY = 0.012
# With positions, the times their distance that sound may take, as around a head; and seconds more, for a wrong size.
DELAY_STRETCH, DELAY_MARGIN = 1.6, 0.001
# Hz in which channels are compared: above the rumble, and where speech is strong.
SYNC_BAND = (100.0, 4000.0)
# Sub-frames in an excerpt, a quarter of a second. The greatest drift turns the top of the band by 90° in it.
SYNC_SUBFRAMES = 8
# The most excerpts of one span: 12 s of sound, which gives the slip to some microseconds.
MOST_SYNC_EXCERPTS = 48
# Seconds in the first span that is compared, and the factor to the next. Each leaves little slip for the next one.
FIRST_SPAN, SPAN_GROWTH = 32.0, 16
# Seconds that a drift adds up to over a span: the least that harms, and the most that a sub-frame can show.
LEAST_SLIP, MOST_SLIP = 8e-5, 0.016
# Standard deviations of chance from which a coherence, or a gain in it, is sure.
SURE_COHERENCE = 8.0
# The same for a peak of the correlation. Among the thousands of lags, chance reaches 4.5.
SURE_PEAK = 6.5
# How many times higher a peak that no delay explains must be than any other. Reflections and repeats are no higher.
OFFSET_LEAD = 1.4
# Seconds between the lags that are tried: 5 mm of path.
LAG_STEP = 1.5e-5
# Seconds to which reverberation gives an offset between known positions. A smaller one is taken for none.
OFFSET_PRECISION = 1.5e-4
# Seconds in an excerpt that is looked for in another channel, and how many. The greatest drift smears it by 1 ms.
OFFSET_EXCERPT, OFFSET_EXCERPTS = 4.0, 6
# Hz in which it is looked for. Higher up, that smear cancels the peak.
OFFSET_BAND = (100.0, 2000.0)
# Samples either way in the resampler's sinc, and its positions between two. It errs by −50 dB up to 0.85 of the band.
SINC_REACH, SINC_PHASES = 16, 1024
# Samples that are resampled at once. Their taps stay in the processor's cache.
RESAMPLED_BLOCK = 4096
# Channels of each recorder that are compared. More hardly sharpen the result.
MOST_SYNC_ROWS = 3

# Channels that are no microphones. A cell is half a sub-frame of the survey.

# dB above its pauses, and within which of its loud moments, at which a microphone surely hears a sound.
HEARD_DB, LOUD_RANGE_DB = 15.0, 25.0
# dB above its pauses, or below its loud moments, at which a channel hears nothing. A lapel hears the others at −25 dB.
UNHEARD_DB, SILENT_DB = 3.0, 55.0
# dB between the pauses and the loud moments of a played signal, at least.
PLAYBACK_RANGE_DB = 30.0
# Cells either way in which it must be quiet, 0.6 s; and cells, a syllable or two, in which it must so miss a sound.
PLAYBACK_REACH, LEAST_PLAYBACK_CELLS = 19, 10
# dB within which the difference of two microphones' levels mostly stays, and the cells around a sound in which that is
# seen. There a dry signal falls far below its echo.
ALIKE_DB, ALIKE_REACH = 5.0, 3
# Seconds by which a device's own processing may delay a channel.
MOST_PROCESSING = 0.5
# Hz in which a beam is told from a microphone, which there has much sound that its neighbours lack.
BEAM_BAND = (1000.0, 7000.0)
# The most of a beam that the microphones leave unexplained, in times what they leave of one of their own.
BEAM_RESIDUAL = 0.3
