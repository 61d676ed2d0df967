"""Monte Carlo studies of semi-Markov estimators, judged against exact answers."""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi load on first use, so that `smsim --help` waits for no big library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
