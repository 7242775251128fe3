"""Φ: the conditions of the problem, their complementary pairs, and the smoothing functions."""
