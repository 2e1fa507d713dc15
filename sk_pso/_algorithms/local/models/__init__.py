"""The local search for costly objectives, which fits models to the points of the record."""
