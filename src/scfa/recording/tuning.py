"""The tuned numbers of reading a recording and of judging its channels."""

# Reading

# Samples over all channels that are held at once: 30 s of 8 channels at 16 kHz, which keeps a run near 500 MB.
PIECE_NUMBERS = 3_840_000
# Seconds. A shorter piece has too few frames to separate well, whatever it would save.
LEAST_PIECE = 8.0
# Seconds in each excerpt of a long recording: about one sentence.
EXCERPT = 3.0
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
