"""Measures of units, words, topics and search hits."""
