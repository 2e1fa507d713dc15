"""Calling the user's functions, in this process or on workers."""
