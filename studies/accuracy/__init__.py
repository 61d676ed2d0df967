"""Holding the solver's `error` against exact answers for random models."""
