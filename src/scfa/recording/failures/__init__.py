"""Channels that fail for a while: where they fail, and how they are repaired.

`levels` measures the channels, `outliers` finds dropouts and bursts of noise, `gains` finds steps of the gain, and
`filling` predicts the lost samples. `search` runs these on a whole recording, and `live` on a stream.
"""
