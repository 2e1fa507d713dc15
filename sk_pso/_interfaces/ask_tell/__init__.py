"""`Optimizer`, for loops that the user owns."""
