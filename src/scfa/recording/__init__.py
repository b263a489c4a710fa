"""Which samples can be trusted: the channels in use, and their faults."""
