"""Maximum likelihood for hidden semi-Markov models, by EM and stochastic EM."""
