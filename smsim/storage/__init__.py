"""The format on disk: blocks of replications, the record of a study, and results.nc."""
