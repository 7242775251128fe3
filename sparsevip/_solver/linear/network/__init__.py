"""The approximate factorisation for a matrix with the form of a network."""
