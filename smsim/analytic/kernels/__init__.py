"""Semi-Markov kernels as the solver reads them: from laws, or from a sample."""
