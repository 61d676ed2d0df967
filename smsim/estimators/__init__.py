"""From trajectories to estimates, with their standard errors and intervals."""

import lazy_loader

# Names load on first use, so that the analysis can have the intervals without the solver.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
