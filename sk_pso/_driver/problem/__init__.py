"""The user's problem and options, checked and in one form."""
