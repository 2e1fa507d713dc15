"""Finite differences, and the noise and scales from which they choose their steps."""
