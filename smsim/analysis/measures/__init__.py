"""Performance measures of estimates, with their Monte Carlo standard errors."""
