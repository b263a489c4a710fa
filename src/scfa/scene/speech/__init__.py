"""Tell speech from other sound in each spatial class, sub-frame by sub-frame."""
