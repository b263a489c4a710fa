"""The live method, which looks no further ahead than its latency."""
