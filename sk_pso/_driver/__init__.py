"""What the interfaces share: input checks, the evaluation loop, checkpoints and results."""
