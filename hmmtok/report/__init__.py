"""Plots, the HTML page, and descriptions of files."""
