"""Timed labels and results: CTM, TextGrid, HTK, hits and topic scores."""
