"""Detect the sources of a live signal and follow their directions.

`buffer` keeps the latest sub-frames. `window` tests steering vectors against the latest second or two of them.
`tracker` repeats those tests a few times a second, and creates, moves and drops a track for each source.
"""
