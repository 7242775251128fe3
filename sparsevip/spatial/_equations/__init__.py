"""From a model to a complementarity problem as data, a feature a file."""
