"""Sojourn laws: the named ones, those of scipy.stats, and those of racing clocks."""
