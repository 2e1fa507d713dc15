"""A plug-in for mkdocstrings: the methods' docstrings are made from their options on import."""

import griffe

import sk_pso


class MethodDocstrings(griffe.Extension):
    def on_function_instance(self, *, func, **_):
        if func.name in sk_pso.METHODS:
            func.docstring.value = sk_pso.METHODS[func.name].__doc__
