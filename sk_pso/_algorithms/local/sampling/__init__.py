"""Searches that adapt a normal distribution to their samples."""
