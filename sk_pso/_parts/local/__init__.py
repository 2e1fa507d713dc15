"""The local searches, each a generator over a `Patch`."""
