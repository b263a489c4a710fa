"""Find what is in the room, where and when, before any fit.

The first pass, in `scene`, cuts the speech into short segments and lists the directions that may hold a noise. `count`
then clusters the segments into people, makes a second pass for their turns, and returns the `Sources`.
"""
