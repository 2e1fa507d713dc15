"""Swarms, local searches, the surrogate model, and rules for switching between them."""
