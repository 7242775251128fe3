"""From those equations to a distributed ``sparsevip.Problem``."""
