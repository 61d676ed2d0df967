"""Studies: their definition, their replications, and the folder that keeps them."""

import lazy_loader

# Names load on first use, so that a worker starts without xarray and a reader without numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
