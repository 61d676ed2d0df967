"""Trajectories, their sojourns and functionals, and the files that hold them."""

from smsim.lazy import exports
from smsim.trajectories.trajectory import Trajectory as Trajectory

__getattr__, __all__ = exports(__name__, simulate="smsim.simulation.sample_paths")
__all__ += ["Trajectory"]
