"""The public interfaces, one for each host. None imports another."""
