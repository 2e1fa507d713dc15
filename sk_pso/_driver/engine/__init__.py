"""Handing out the searches' points, and passing their results back."""
