"""Where the sources are, how many there are, and which is which in each bin."""
