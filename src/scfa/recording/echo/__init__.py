"""Cancel the acoustic echo of what the device itself played, in files and live.

`path` is the model of the echo, `lag` finds its delay, `fit` fits the rest, and `residual` subtracts it and suppresses
what remains. `files` runs these on a whole recording, and `live` on a stream.
"""
