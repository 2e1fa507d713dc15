"""Whole algorithms, put together from the parts."""
