"""The solver's tuned numbers. The covariances are near unit power."""

# Steps. Bins converge in 10 to 20, so this stops only one that cannot.
MAX_STEPS = 500
# Nats per frame for ML, and otherwise a share of the cost. It is far below the scatter of any sample covariance.
TOLERANCE = 1e-8
# The cost below which a least-squares fit is exact, so that a share of it is no longer a measure.
EXACT_COST = 1e-20

# Levenberg–Marquardt damping, as a share of the information's diagonal. A start is seldom near enough for none.
FIRST_DAMPING = 1e-2
# The same unit. A refused step goes straight to this, or a long run of good steps would take many to undo.
DAMPING_AFTER_REFUSAL = 1e-3
# The same unit. Below the first it no longer matters, and above the second no step lowers the cost.
LEAST_DAMPING, MOST_DAMPING = 1e-10, 1e8
# The most by which a PSD may fall in one step, as a share of what Σ holds in its direction. Σ then stays positive.
LARGEST_SHRINK = 0.8

# Passes over the active set in one step. One that has not settled by then is projected.
ACTIVE_SET_PASSES = 4
# The share of a sum below which a difference is the rounding error of double precision.
ROUNDING = 1e-13

# The most bins in a task. At its end, lanes idle while the slowest bins finish, so each thread gets few tasks.
BINS_PER_TASK = 512

# The least noise in a covariance. It keeps Σ regular, and so ML bounded, where a recording has no noise at all.
NOISE_FLOOR = 1e-7
# Added to the PSDs that start a full P(t), since a zero is a saddle of its Cholesky factor.
CORRELATED_START_FLOOR = 1e-3
