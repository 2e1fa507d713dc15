"""The private names of other libraries that we cannot do without, in a module for each library."""
