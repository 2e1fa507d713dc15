"""Sequential quadratic programming and its parts."""
