"""Take what the device itself played off its microphones, in files and live."""
