"""The law of the cumulative reward, and of the time that it takes to reach a level."""
