"""The numbers of comparing speaker embeddings that are not fitted."""

# Sub-frames, 0.32 s, either side of a segment that go into its embedding. A second alone tells little of a voice.
CONTEXT = 10
# The least gain, −26 dB, of the mask on a beam. It keeps the spectrum free of holes, which no recorded voice has.
LEAST_GAIN = 0.05
# Seconds to which a shorter segment is repeated. Networks for speaker verification fail on much less.
SHORTEST_INPUT = 0.6
# Pieces of each packaged voice by which a model is calibrated, and the seconds in each, as in a long segment.
CALIBRATION_PIECES, CALIBRATION_SECONDS = 8, 1.25
# CAM++'s mean cosine between those pieces, for two voices and for one. Every model's cosines are mapped to these.
REFERENCE_COSINES = (0.289, 0.651)
# Seconds of speech that a sample needs. With less than a sentence, names are unsure.
LEAST_SAMPLE = 2.0
# The speech detector's mean log odds from which a segment of a sample is used. Dry music and clatter seldom reach it.
CLEAR_SPEECH = 5.0
# Seconds of speech whose mean embedding is half noise: two segments of a second have a cosine of about 0.55.
NOISY_SECONDS = 0.8
# The cosine between the mean embeddings of a talker and a sample from which they are one person. It is set from
# readers in different simulated rooms, so that with eight known people about one stranger in twenty gets a name.
SAME_VOICE = 0.59
