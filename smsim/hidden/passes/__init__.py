"""The compiled forward and backward passes of a hidden semi-Markov model."""
