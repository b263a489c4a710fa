"""The covariance model: coherence, objectives, constraints and identifiability."""
