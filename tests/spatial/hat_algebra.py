"""Armington trade by exact hat algebra, on dense arrays and sharing no code with sparsevip."""

import numpy as np
from scipy.optimize import root


def counterfactual(flow, price, freight, before, after, sigma, supply, demand, closed=None):
    """The changes, as new over base, of origins' prices, buyers' price indices and flows.

    Matrices go by origin and destination. `before` and `after` are ad valorem tariffs, and `supply` and
    `demand` the sizes of constant elasticities.
    """
    landed = (1 + before) * (price[:, None] + freight)
    share = landed * flow / (landed * flow).sum(axis=0)
    is_open = np.ones(flow.shape, bool) if closed is None else ~closed

    def hats(logs):
        cost = (1 + after) * ((price * np.exp(logs))[:, None] + freight) / landed
        if sigma == 1:
            index = np.exp((share * np.log(cost)).sum(axis=0))
        else:
            index = (share * is_open * cost ** (1 - sigma)).sum(axis=0) ** (1 / (1 - sigma))
        return np.exp(logs), index, is_open * (cost / index) ** -sigma * index**-demand

    def excess(logs):
        return supply * logs - np.log((flow * hats(logs)[2]).sum(axis=1) / flow.sum(axis=1))

    found = root(excess, np.zeros(len(price)), tol=1e-14)
    assert np.abs(excess(found.x)).max() < 1e-11
    return hats(found.x)
