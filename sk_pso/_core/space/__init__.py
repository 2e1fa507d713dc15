"""The variables of a problem: bounds, logarithmic scales, choices, and conditions between them."""
