"""Whole methods, put together from the algorithms."""
