"""The spatial analysis of one piece: its spectrogram, its mixture of spatial classes, and their steering vectors."""
