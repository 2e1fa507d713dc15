"""`PSOSampler`."""
