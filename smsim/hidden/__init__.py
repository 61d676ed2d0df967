"""Hidden semi-Markov models: the state behind a signal, now and later, and the model behind it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
