"""Directions from the votes of small patches of the spectrogram, which are quick enough to follow live."""
