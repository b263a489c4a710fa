"""The properties of speech, rooms and arrays that several stages rest on. Each stage has a `tuning.py` for the rest.

The features of the shipped networks depend on them, so a change here may need a new fit by `training/`.
"""

# Time

# Seconds in a sub-frame. Speech is nearly stationary for so long, its harmonics are resolved, and two talkers seldom
# share a time-frequency bin.
SUBFRAME = 0.064
# Seconds in a syllable. The level of speech rises and falls once in this time.
SYLLABLE = 0.2
# Seconds in a word, with its reverberation.
WORD = 0.5
# Seconds in a few words. A level or a direction that holds for so long is no accident of one sound.
PHRASE = 1.0
# Seconds in a short turn of a conversation. The same person speaks for so long, and their head stays still.
TURN = 4.0
# Seconds of sound from which a statistic is reliable: a coherence, a delay, or whether a sound is speech.
STATISTICS_SECONDS = 2.0
# Seconds that are analysed at once. More would hold too many talkers, and fewer too few onsets.
PIECE_SECONDS = 36.0
# Seconds in a block, for work that goes through a recording and needs little context. It bounds the memory.
BLOCK = 8.0

# Frequency

# Hz from the pitch of the lowest voices to the top of wideband speech.
VOICE_RANGE = (75.0, 7000.0)
# Hz that the pitch of a speaking voice covers.
PITCH_RANGE = (70.0, 450.0)
# Hz in which speech is strong: above the rumble that has no direction, and below mere hiss.
STRONG_BAND = (150.0, 4000.0)
# Hz between the harmonics of a low voice. Bins within this distance are active at the same times.
HARMONIC_SPACING = 125.0
# Hz over which a smooth spectrum hardly changes, such as a noise's or the coherence of a diffuse field. A mean over so
# much takes out the harmonics, and the rotating phases of a single source.
SMOOTH_BAND = 250.0
# Only every so many bins of a sub-frame are used for a statistic, since neighbouring bins are nearly redundant.
BIN_STEP = 2

# Level

# The share of the time in which even busy speech pauses. This quantile of a level is its noise floor, and the
# opposite quantile stands for its loud moments.
PAUSE_QUANTILE = 0.1
# The factor, 3 dB, by which the power of a steady noise fluctuates above its floor.
NOISE_FLUCTUATION = 2.0
# The share of the mean power that is added to a frame's before anything is divided by it. Near-silent frames, which
# are mostly noise, then count for little.
QUIET_FRAME = 0.1
# dB from the loud moments of speech down to its faint sounds, such as the ends of words.
SPEECH_RANGE_DB = 30.0
# dB below the strongest channel, band or moment from which another one counts as empty.
EMPTY_DB = 60.0

# Rooms and arrays

# Seconds in which the reverberant power of a typical room falls by a factor of e. Its T60 is 0.64 s.
ROOM_DECAY = 0.046
# The most microphones in a step whose time and memory grow with the square of their number. Eight give 28 pairs.
MOST_MICS = 8
# Seconds between the delays that are tried between two microphones: 3 mm of path.
DELAY_STEP = 1e-5
# Seconds that sound takes across a compact array, of up to 34 cm.
ARRAY_DELAY = 0.001
# The greatest factor by which a head or a housing lengthens the delays of a plane wave.
MOST_STRETCH = 1.6
# dB by which gain errors, the room or a change of talker shift the levels within an array.
BALANCE_DB = 4.0
# dB by which a talker's own microphone, on a lapel or a headset, is louder than the others.
OWN_MIC_DB = 8.0
