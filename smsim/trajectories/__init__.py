"""Trajectories: simulated from a model, or read from observed data."""

from smsim.trajectories.simulation import simulate
from smsim.trajectories.trajectory import Trajectory

__all__ = ["Trajectory", "simulate"]
