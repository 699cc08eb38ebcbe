"""Decoding, aligning and adapting over a corpus."""
