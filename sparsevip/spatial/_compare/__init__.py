"""The differences between two runs, and the few rows of them that are worth reading."""
