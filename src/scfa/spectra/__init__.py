"""From samples to sub-frames, frames and sample covariances, and back."""
