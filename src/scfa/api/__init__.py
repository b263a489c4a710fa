"""What a user may call: checks and docstrings."""
