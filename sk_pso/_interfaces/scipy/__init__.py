"""The methods as callables for `scipy.optimize.minimize`."""
