"""Maximum likelihood for named sojourn laws: `fit`, and the estimators built on it."""
