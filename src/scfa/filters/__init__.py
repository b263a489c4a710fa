"""Linear prediction, the multichannel Wiener filter and MVDR."""
