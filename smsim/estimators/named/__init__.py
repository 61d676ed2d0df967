"""The built-in estimators. Each is the class of that `name` in the module of that name.

A module is imported only when its estimator is asked for: the likelihood is slow to load.
"""

from pkgutil import iter_modules

NAMES = tuple(module.name for module in iter_modules(__path__))
