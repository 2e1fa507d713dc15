"""Searches that compare values, and take no slopes."""
