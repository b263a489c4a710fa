"""The tuned numbers of finding and mending a channel that fails for a while."""

# Levels

# Seconds in a hop: a period of a high voice, and short enough for a click to stand out.
HOP = 0.004
# Seconds between the samples whose differences make the two bands: from 200 Hz up, and mostly above 3 kHz.
BASS_LAG, TREBLE_LAG = 1 / 1000, 1 / 16000
# The parts of a hop, of 1 ms each, in any of which the samples may be stuck.
STUCK_PARTS = 4
# Hops either way for which samples must stay at their peak to be stuck. A clipped wave leaves it within 30 ms.
LONGEST_CLIP = 4
# Hops in a cell, 64 ms, over which the level of a microphone hardly depends on its place in an array.
CELL_HOPS = 16
# Cells that are judged at once, 8 s, and cells either side of them that are seen too.
WINDOW_CELLS, MARGIN_CELLS = 128, 4
# The windows from all along a recording that show what is usual, and the hops between those that are used.
USUAL_WINDOWS, USUAL_STEP = 8, 3
# The share of the time for which a level must hold to be the usual one. A channel may fail for the rest.
USUAL_SHARE = 0.4
# The quantile of a channel's level over the others' that shows its lead. Each of eight talkers may speak for less.
LEAD_QUANTILE = 0.9
# dB of such a lead that the room alone gives from hop to hop.
ARRAY_LEAD_DB = 4.0
# Used hops between the levels whose differences show whether channels rise and fall together: 50 ms.
SWING_LAG = 4
# dB at which such a difference is cut, so that the edges of a few failures do not decide.
MOST_SWING_DB = 10.0
# Used hops, 2 s, in which their correlation is taken; and the standard deviations of chance from which it is sure.
SWING_HOPS, SURE_SWING = 160, 4.5
# The quantile of the levels that is loud, and the dB below it at which only a simulation's rounding differs.
LOUD_QUANTILE, RANGE_DB = 0.9, 55.0
# The share of the time that is surely pauses.
FLOOR_QUANTILE = 0.05

# Dropouts and bursts

# dB by which a channel must differ from the others, and dB more for each by which it usually varies.
LEAST_EXCESS_DB, EXCESS_PER_SPREAD = 12.0, 1.5
# dB below the loud moments at which a burst does no harm.
BURST_RANGE_DB = 30.0
# The share of the least excess at which a failure goes on, once it is found.
CONTINUED_EXCESS = 0.5
# Hops by which a sound may reach another microphone earlier or later: 4 m.
DELAY_HOPS = 3
# Hops either way for which a channel must be faint, 0.1 s in all. A recorder fades in, and a tone cancels, for less.
FAINT_REACH = 12
# The same, 20 ms in all, if it is so many times further below the others than it must be.
DEEP_REACH, DEEP_SHORTFALL = 2, 2.5
# dB by which a level must differ from that of the pauses: below, to hear not even the room; above, to be a sound.
FLOOR_DB = 6.0
# How many times more the level of a sound in the room swings than that of a channel's own noise.
SWING_RATIO = 2.0
# Hops, half a second, within which bursts are judged together.
EPISODE_GAP = 125
# Hops within which a fault stops, and the share of the least excess by which it then falls. A sound takes longer.
STOP_HOPS, STOP_SHARE = 2, 0.7
# The share of its hops after which even speech may stop so short.
MOST_STOPS = 0.1
# The mean deviation in dB of the level of steady noise, and the hops, 80 ms, in which a sound would change by more.
PLATEAU_DB, LEAST_PLATEAU_HOPS = 1.1, 20
# dB below its median that the level of steady noise never falls.
PLATEAU_EDGE_DB = 4.0
# Hops, 0.4 s, for which clatter near one microphone may stand out.
LONGEST_CLATTER = 100
# The dB for each of the others' that a channel must rise by to hear what they do, and the hops that it takes to tell.
FOLLOWING, LEAST_FOLLOWED_HOPS = 0.5, 25
# Hops either side of a failure that go with it. A dropout's first samples are in a part that is not yet stuck.
GUARD = {"dropout": 0.5, "noise": 0.25}
# The longest gap between failures that is closed: in seconds, and in their lengths. Noise hides behind loud speech.
LONGEST_BRIDGE, BRIDGE_PER_LENGTH = 0.5, 2.0
# Seconds of silence with which a recorder or a codec may start a channel.
LONGEST_LEAD_IN = 0.5
# Failures of one kind whose times a warning lists.
MOST_LISTED = 4

# Steps of the gain

# Cells either side of a step that must show it: a second.
STEP_CELLS = 16
# dB. A new talker changes the balance of an array by up to this, and the methods allow for as much.
LEAST_STEP_DB = 4.0
# The share of a stretch's cells that are its quiet ones, and its loud ones.
VIEW_SHARE = 0.2
# The quantile of the cells' deviations that is a stretch's scatter. The rest may be another fault.
SCATTER_QUANTILE = 0.75
# The cells from all along a stretch that stand for it.
MOST_STRETCH_CELLS = 256
# Hops either way to which a step is placed. They are filled in.
STEP_HOPS = 4
# The weight of a change in a channel's pauses, beside its jump at the step, in telling which of two has stepped.
FLOOR_WEIGHT = 0.5
# Seconds from the middle of a stretch in which the delays between the channels are measured.
DELAY_EXCERPT = 2.0
# Seconds, 17 cm, by which a delay may change at a step. With more, the step is a talker near another microphone.
MOST_DELAY_CHANGE = 0.0005
# How many times a step must exceed the scatter, and its own differences between bands and between quiet and loud.
STEP_PER_DOUBT = 2.0

# Filling in

# Seconds in a sub-frame: long enough to hold the reverberation, which linear prediction needs in each channel.
FILL_SUBFRAME = 0.512
# Seconds that are filled in at once, and seconds of good sound nearby from which the filter is learned.
FILL_BLOCK, FILL_MEMORY = 8.0, 16.0
# Blocks and filters that are kept. The blocks cover a piece, which is read several times.
KEPT_BLOCKS, KEPT_REGRESSIONS = 5, 16
# Seconds up to which a failure is a click, and leaves the sound around it good enough to learn from.
LONGEST_CLICK = 0.03
# The power of a tile's level by which it is weighted down in learning.
FILL_COMPRESSION = 0.25
# Channels that help: those nearest in number, which are mostly neighbours. The memory grows with their square.
MOST_HELPERS = 8
# Tiles to learn from for each channel that helps. With fewer, the filter fits chance.
TILES_PER_HELPER = 8
# A share of the microphones' power, which keeps the filter from amplifying their own noise.
FILL_LOADING = 1e-4
# Seconds either side of a click from which the channel's own sound is continued across it. Speech is steady so long.
CLICK_CONTEXT = 0.064
# Seconds of the past in the model of that sound: two periods of a low voice.
CLICK_ORDER = 0.02
# Rounds in which the model and the gap are fitted in turn. At first the gap's edges blur the model.
CLICK_STEPS = 2
# A share of the sound's power, −60 dB, which keeps the model stable where a band is empty.
CLICK_LOADING = 1e-6

# A live signal

# Seconds in an example of what is usual, and how many are kept: enough for several talkers.
LIVE_EXAMPLE, LIVE_EXAMPLES = 1.0, 4
# Seconds for which a channel must have worked before its next failure is told too. A loose contact is told once.
LIVE_TOLD_AGAIN = 60.0
# dB by which a talker who has not yet spoken may shift the balance, on what may be a head or a microphone for each.
LIVE_UNSEEN_SPREAD = 8.0
