"""The search for a model on which an estimator fails, and making that model small."""
