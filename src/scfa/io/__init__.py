"""Audio, geometry and parameter files."""
