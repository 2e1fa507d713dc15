"""`least_squares` and `curve_fit`."""
