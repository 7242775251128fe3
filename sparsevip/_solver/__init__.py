"""The solver: continuation driver, then Newton and Armijo, then Φ, then the smoothing functions."""
