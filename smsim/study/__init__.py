"""What is to be run: the study, its scenarios, its random streams, its samples and its truth."""
