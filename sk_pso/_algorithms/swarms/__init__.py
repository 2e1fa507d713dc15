"""The swarms, one paper to a module."""
