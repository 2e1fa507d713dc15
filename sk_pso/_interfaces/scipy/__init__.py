"""The `minimize` methods and the ask-and-tell `Optimizer`."""
