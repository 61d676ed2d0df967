"""The study of the checker: how often `smsim.check` is right."""
