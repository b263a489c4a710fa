"""Work from files to files: one recording, a corpus, or the demo."""
