"""The checkpoints of searches: their format, and finding and verifying the right one."""
