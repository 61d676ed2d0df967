"""How well the search for a counterexample works."""
