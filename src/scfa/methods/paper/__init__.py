"""The paper's methods along a recording, offline or by its online scheme."""
