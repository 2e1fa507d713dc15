"""Steps in discrete variables, in turn with a search over the real ones."""
