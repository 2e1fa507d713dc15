"""`PSOSearchCV`."""
