"""Storing results as they arrive, and resuming from them."""
