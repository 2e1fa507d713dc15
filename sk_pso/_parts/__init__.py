"""Swarms, local searches, triggers and the surrogate. None of them calls the objective."""
