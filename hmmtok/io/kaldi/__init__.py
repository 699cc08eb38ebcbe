"""Kaldi's tables and data directories."""
