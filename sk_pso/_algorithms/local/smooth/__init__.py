"""Descents that model the objective as smooth."""
