"""The user's Problem, checked, as functions of local arrays."""
