"""Table 3: nonlinear complementarity problems, all with x >= 0.

Kojima-Josephy and the ten firms follow MCPLIB (Dirkse and Ferris) as kept in ampl/mp, and the five
firms (Harker, 1988) follow chkwon/VariationalInequality.jl. Watson's (1979), Mathiesen's (1987) and
the modified Mathiesen problem (Kanzow, 1994) were recalled, then confirmed by the paper's counts.
"""

from __future__ import annotations

import numpy as np

from .jets import Formula
from .run import Row, Run


def _watson(x: np.ndarray) -> list:
    shifted = x - np.arange(-1.0, 4.0)
    growth = np.exp((shifted**2).sum())
    return [2 * term * growth for term in shifted]


def _mathiesen(alpha: float, b2: float, b3: float) -> Formula:
    def excess(x: np.ndarray) -> list:
        income = b2 * x[2] + b3 * x[3]
        return [
            -x[1] + x[2] + x[3],
            x[0] - alpha * income / x[1],
            b2 - x[0] - (1 - alpha) * income / x[2],
            b3 - x[0],
        ]

    return excess


def _cournot(gamma: float, scale: float, costs: list[float], betas: list[float]) -> Formula:
    def marginal_loss(x: np.ndarray) -> list:
        total = x.sum()
        price = (5000 / total) ** (1 / gamma)
        return [
            cost + (scale * output) ** (1 / beta) - price + output * price / (gamma * total)
            for output, cost, beta in zip(x, costs, betas, strict=True)
        ]

    return marginal_loss


RUNS = [
    Run(
        "Kojima-Josephy",
        Row(8, 8, 16, 0.73e-6),
        solution=[6**0.5 / 2, 0, 0, 0.5],
        operator=lambda x: [
            3 * x[0] ** 2 + 2 * x[0] * x[1] + 2 * x[1] ** 2 + x[2] + 3 * x[3] - 6,
            2 * x[0] ** 2 + x[0] + x[1] ** 2 + 3 * x[2] + 2 * x[3] - 2,
            3 * x[0] ** 2 + x[0] * x[1] + 2 * x[1] ** 2 + 2 * x[2] + 3 * x[3] - 1,
            x[0] ** 2 + 3 * x[1] ** 2 + 2 * x[2] + 3 * x[3] - 3,
        ],
        lower=0,
    ),
    Run("Watson-4", Row(10, 23, 24, 0.93e-6), solution=[0, 0, 1, 2, 3], operator=_watson, lower=0),
    Run(
        "Mathiesen-a",
        Row(8, 10, 11, 0.28e-7),
        solution=[0.5, 3, 1, 2],
        operator=_mathiesen(0.75, 1, 0.5),
        lower=0,
        unique=False,
    ),
    Run(
        "Mathiesen-b",
        Row(8, 8, 10, 0.30e-7),
        solution=[0.75, 1, 1, 0],
        operator=_mathiesen(0.75, 1, 2),
        lower=0,
        unique=False,
    ),
    Run(
        "Mathiesen-modified",
        Row(8, 6, 9, 0.47e-6),
        solution=[3, 0, 0, 0],
        operator=lambda x: [
            -x[1] + x[2] + x[3],
            x[0] - (4.5 * x[2] + 2.7 * x[3]) / (x[1] + 1),
            5 - x[0] - (0.5 * x[2] + 0.3 * x[3]) / (x[2] + 1),
            3 - x[0],
        ],
        lower=0,
        unique=False,
    ),
    Run(
        "Nash-5",
        Row(10, 10, 11, 0.26e-6),
        solution=[15.429307572, 12.498581731, 9.663472972, 7.165093513, 5.132566179],
        operator=_cournot(1.1, 5, [10, 8, 6, 4, 2], [1.2, 1.1, 1.0, 0.9, 0.8]),
        lower=0,
    ),
    Run(
        "Nash-10",
        Row(20, 9, 10, 0.22e-6),
        solution=[
            *(7.441546697, 4.097810447, 2.590643747, 0.935385768, 17.948952342),
            *(4.097810447, 1.304725758, 5.590082544, 3.222179454, 1.677094317),
        ],
        operator=_cournot(
            1.2, 10, [5, 3, 8, 5, 1, 3, 7, 4, 6, 3], [1.2, 1, 0.9, 0.6, 1.5, 1, 0.7, 1.1, 0.95, 0.75]
        ),
        lower=0,
    ),
]
