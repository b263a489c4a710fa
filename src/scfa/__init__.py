"""Dereverberate, separate and describe microphone-array recordings."""

from scfa.errors import InputError, InputWarning

__all__ = ["InputError", "InputWarning"]
