"""Finite differences: the derivatives that a problem lacks, and a check of those that it has."""
