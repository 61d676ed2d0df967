"""The Markov renewal equation on a lattice: curves, their variances and their errors."""
