"""Holding the measures against tolerances: pass, fail or inconclusive."""
