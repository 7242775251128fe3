"""Table 1: variational inequalities.

VI1 and VI2 are from Taji, Fukushima and Ibaraki (Math. Programming 58, 1993), VI3 and VI4 from
Fukushima (Math. Programming 35, 1986). VI3's data follow chkwon/VariationalInequality.jl. The
others were recalled, then confirmed by the published solutions and by the paper's counts.
"""

from __future__ import annotations

import numpy as np

from .run import Row, Run

_VI1_MATRIX = np.array(
    [
        [0.726, -0.949, 0.266, -1.193, -0.504],
        [1.645, 0.678, 0.333, -0.217, -1.443],
        [-1.016, -0.225, 0.769, 0.934, 1.007],
        [1.063, 0.567, -1.144, 0.550, -0.548],
        [-0.259, 1.453, -1.073, 0.509, 1.026],
    ]
)
_VI1_CONSTANT = np.array([5.308, 0.008, -0.938, 1.024, -1.312])
_VI2_MATRIX = np.array(
    [
        [3.0, -4, -16, -15, -4],
        [4, 1, -5, -10, -11],
        [16, 5, 2, -11, -7],
        [15, 10, 11, 3, -10],
        [4, 11, 7, 10, 1],
    ]
)
_VI2_QUARTIC = np.array([0.004, 0.007, 0.005, 0.009, 0.008])
_VI2_CONSTANT = np.array([-15.0, 10, -50, -30, -25])


def _vi1(label: str, rho: float, paper: Row) -> Run:
    return Run(
        f"VI1-{label}",
        paper,
        solution=[2, 2, 2, 2, 2],
        operator=lambda x: _VI1_MATRIX @ x + rho * np.arctan(x - 2) + _VI1_CONSTANT,
        linear=lambda x: [x.sum() - 10],
        lower=0,
    )


RUNS = [
    _vi1("10", 10, Row(12, 5, 6, 0.59e-6)),
    _vi1("1e3", 1e3, Row(12, 8, 9, 0.22e-6)),
    _vi1("1e5", 1e5, Row(12, 8, 9, 0.29e-6)),
    Run(
        "VI2",
        Row(18, 10, 13, 0.45e-6),
        solution=[9.076229221, 4.843296399, 0, 0, 5],
        operator=lambda x: _VI2_MATRIX @ x + _VI2_QUARTIC * x**4 + _VI2_CONSTANT,
        linear=lambda x: [
            -10 + 0.5 * x[2] + 2 * x[4],
            -10 + 2 * x[0] + 2 * x[1] + 0.5 * x[3] + 2 * x[4],
            13 - 2 * x[0] - 2 * x[1] + 4 * x[2] - 2 * x[3] + 3 * x[4],
            18 + 5 * x[0] - 3 * x[1] + 2 * x[2] - 2 * x[4],
        ],
        lower=0,
    ),
    Run(
        "VI3",
        Row(5, 7, 8, 0.42e-6),
        solution=[1, 0, 0],
        operator=lambda x: [
            2 * x[0] + 0.2 * x[0] ** 3 - 0.5 * x[1] + 0.1 * x[2] - 4,
            -0.5 * x[0] + x[1] + 0.1 * x[1] ** 3 + 0.5,
            0.5 * x[0] - 0.2 * x[1] + 2 * x[2] - 0.5,
        ],
        concave=lambda x: [1 - x[0] ** 2 - 0.4 * x[1] ** 2 - 0.6 * x[2] ** 2],
    ),
    Run(
        "VI4",
        Row(12, 6, 7, 0.18e-6),
        solution=[120, 90, 0, 70, 50],
        operator=lambda x: [
            10 * x[0] + 5 * x[3] + 1000,
            15 * x[1] + 5 * x[4] + 950,
            20 * x[2] + 3000,
            2 * x[0] + 20 * x[3] + 1000,
            x[1] + 25 * x[4] + 1300,
        ],
        equalities=lambda x: [x[0] + x[1] + x[2] - 210, x[3] + x[4] - 120],
        lower=0,
    ),
]
