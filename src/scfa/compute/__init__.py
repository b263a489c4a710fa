"""SIMD lanes and threads: how work on independent frequency bins is spread over the processor."""
