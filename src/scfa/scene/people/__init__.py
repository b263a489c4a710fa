"""Tell people apart by their voices, where directions alone cannot."""
