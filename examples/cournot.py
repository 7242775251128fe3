"""Three firms compete in quantities under a shared cap on emissions: the array interface.

python examples/cournot.py
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import sparsevip

cost = np.array([10.0, 14.0, 22.0])
capacity = np.array([20.0, 60.0, 60.0])
emissions = np.array([1.0, 0.8, 0.1])  # tonnes for each unit of output


def marginal_loss(output):
    """Each firm's cost less its marginal revenue, at a price of 100 less the total output."""
    return cost - (100 - output.sum()) + output


result = sparsevip.solve(
    marginal_loss,
    np.zeros(3),
    jac=lambda output: np.ones((3, 3)) + np.eye(3),
    bounds=Bounds(0, capacity),
    constraints=[LinearConstraint([emissions], -np.inf, 30)],
)
print(f"{result.status} in {result.nit} iterations")
print("outputs:", *result.x.round(4))
print("price of a tonne:", round(-result.multipliers[0][0], 4))  # negative at an upper limit
