"""The swarms: one module for each paper's swarm, and `differential` for that of `auto_pso`."""
