"""Observed data: tables as people save them, and the trajectories in them."""

from smsim.trajectories.reading.read import read_trajectories

__all__ = ["read_trajectories"]
