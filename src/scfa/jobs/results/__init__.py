"""What a job writes beside its audio: the summary, who spoke when, and each turn."""
