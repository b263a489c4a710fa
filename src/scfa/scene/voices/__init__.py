"""Tell voices apart by a trained network's speaker embeddings, and name those that the user gave samples of."""
