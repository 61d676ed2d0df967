"""Figures, and the HTML report of a study."""

import lazy_loader

# The names load on first use, so that a process that only renders figures needs only matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
