"""The default method: WPE, then SCFA, then a Wiener filter with PSDs for each sub-frame. `separator` runs it."""
