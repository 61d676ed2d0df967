"""Sample paths of a model by the embedded-chain algorithm, and direct Monte Carlo."""
