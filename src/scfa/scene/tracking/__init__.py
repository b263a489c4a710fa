"""Sources found and followed live, and the quick votes for directions that the paper's experiments start from."""
