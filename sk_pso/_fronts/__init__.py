"""Translators between the methods and their hosts."""
