"""The limits of what the product takes. Past them it refuses before doing any work."""

MAX_CHANNELS = 32
MAX_FILE_CHANNELS = 1024  # libsndfile's limit. Up to MAX_CHANNELS of them can be chosen.
MAX_SOURCES = 8  # At once, and so also in a live stream and in the paper's methods.
MAX_PEOPLE = 24  # In one recording.
MAX_GEOMETRY_BYTES = 1 << 20
MIN_RATE = 4_000
MAX_RATE = 384_000
MIN_SECONDS = 0.25
MIN_LATENCY = 0.008  # seconds
MAX_LIVE_SAMPLE = 1e30  # A stream cannot scale its input first, and must square it twice.
