"""Table 2: programmes from Hock and Schittkowski's Test Examples for Nonlinear Programming Codes.

Data, solutions and standard starts follow Schittkowski's Fortran collection; HS21's start and
HS50's objective follow CUTEst. ``x[0]`` is the book's x1.
"""

from __future__ import annotations

import numpy as np

from .run import Row, Run

RUNS = [
    Run(
        "HS3",
        Row(3, 5, 6, 0.26e-6),
        solution=[0, 0],
        objective=lambda x: x[1] + 1e-5 * (x[1] - x[0]) ** 2,
        lower=[-np.inf, 0],
        standard_start=[10, 1],
    ),
    Run(
        "HS10",
        Row(4, 10, 12, 0.18e-7),
        solution=[0, 1],
        objective=lambda x: x[0] - x[1],
        concave=lambda x: [1 - 3 * x[0] ** 2 + 2 * x[0] * x[1] - x[1] ** 2],
        standard_start=[-10, 10],
    ),
    Run(
        "HS11",
        Row(4, 7, 8, 0.21e-7),
        solution=[1.234772825, 1.524663929],
        objective=lambda x: (x[0] - 5) ** 2 + x[1] ** 2 - 25,
        concave=lambda x: [x[1] - x[0] ** 2],
        standard_start=[4.9, 0.1],
    ),
    Run(
        "HS12",
        Row(4, 8, 14, 0.54e-7),
        solution=[2, 3],
        objective=lambda x: 0.5 * x[0] ** 2 + x[1] ** 2 - x[0] * x[1] - 7 * x[0] - 7 * x[1],
        concave=lambda x: [25 - 4 * x[0] ** 2 - x[1] ** 2],
        standard_start=[0, 0],
    ),
    Run(
        "HS14",
        Row(5, 6, 7, 0.57e-6),
        solution=[(7**0.5 - 1) / 2, (7**0.5 + 1) / 4],
        objective=lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        concave=lambda x: [1 - 0.25 * x[0] ** 2 - x[1] ** 2],
        equalities=lambda x: [x[0] - 2 * x[1] + 1],
        standard_start=[2, 2],
    ),
    Run(
        "HS21",
        Row(12, 9, 16, 0.17e-7),
        solution=[2, 0],
        objective=lambda x: 0.01 * x[0] ** 2 + x[1] ** 2 - 100,
        linear=lambda x: [10 * x[0] - x[1] - 10],
        lower=[2, -50],
        upper=50,
        standard_start=[-1, -1],
    ),
    Run(
        "HS22",
        Row(6, 7, 8, 0.10e-6),
        solution=[1, 1],
        objective=lambda x: (x[0] - 2) ** 2 + (x[1] - 1) ** 2,
        linear=lambda x: [2 - x[0] - x[1]],
        concave=lambda x: [x[1] - x[0] ** 2],
        standard_start=[2, 2],
    ),
    Run(
        "HS28",
        Row(4, 3, 4, 0.87e-12),
        solution=[0.5, -0.5, 0.5],
        objective=lambda x: (x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2,
        equalities=lambda x: [x[0] + 2 * x[1] + 3 * x[2] - 1],
        standard_start=[-4, 1, 1],
    ),
    Run(
        "HS34",
        Row(16, 19, 34, 0.35e-6),
        solution=[np.log(np.log(10)), np.log(10), 10],
        objective=lambda x: -x[0],
        concave=lambda x: [x[1] - np.exp(x[0]), x[2] - np.exp(x[1])],
        lower=0,
        upper=[100, 100, 10],
        standard_start=[0, 1.05, 2.9],
    ),
    Run(
        "HS35",
        Row(8, 6, 7, 0.19e-7),
        solution=[4 / 3, 7 / 9, 4 / 9],
        objective=lambda x: (
            9
            - 8 * x[0]
            - 6 * x[1]
            - 4 * x[2]
            + 2 * x[0] ** 2
            + 2 * x[1] ** 2
            + x[2] ** 2
            + 2 * x[0] * x[1]
            + 2 * x[0] * x[2]
        ),
        linear=lambda x: [3 - x[0] - x[1] - 2 * x[2]],
        lower=0,
        standard_start=[0.5, 0.5, 0.5],
    ),
    Run(
        "HS43",
        Row(10),
        solution=[0, 1, 2, -1],
        objective=lambda x: (
            x[0] ** 2 + x[1] ** 2 + 2 * x[2] ** 2 + x[3] ** 2 - 5 * x[0] - 5 * x[1] - 21 * x[2] + 7 * x[3]
        ),
        concave=lambda x: [
            8 - x[0] ** 2 - x[1] ** 2 - x[2] ** 2 - x[3] ** 2 - x[0] + x[1] - x[2] + x[3],
            10 - x[0] ** 2 - 2 * x[1] ** 2 - x[2] ** 2 - 2 * x[3] ** 2 + x[0] + x[3],
            5 - 2 * x[0] ** 2 - x[1] ** 2 - x[2] ** 2 - 2 * x[0] + x[1] + x[3],
        ],
        standard_start=[0, 0, 0, 0],
    ),
    Run(
        "HS48",
        Row(7, 3, 4, 0.22e-11),
        solution=[1, 1, 1, 1, 1],
        objective=lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2,
        equalities=lambda x: [x[0] + x[1] + x[2] + x[3] + x[4] - 5, x[2] - 2 * x[3] - 2 * x[4] + 3],
        standard_start=[3, 5, -3, 2, -2],
    ),
    Run(
        "HS49",
        Row(7, 52, 136, 0.95e-6),
        solution=[1, 1, 1, 1, 1],
        objective=lambda x: (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
        equalities=lambda x: [x[0] + x[1] + x[2] + 4 * x[3] - 7, x[2] + 5 * x[4] - 6],
        standard_start=[10, 7, 2, -3, 0.8],
        difference="the paper's start is already the solution",
    ),
    Run(
        "HS50",
        Row(8, 23, 24, 0.96e-6),
        solution=[1, 1, 1, 1, 1],
        objective=lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 2 + (x[2] - x[3]) ** 4 + (x[3] - x[4]) ** 2,
        equalities=lambda x: [
            x[0] + 2 * x[1] + 3 * x[2] - 6,
            x[1] + 2 * x[2] + 3 * x[3] - 6,
            x[2] + 2 * x[3] + 3 * x[4] - 6,
        ],
        standard_start=[35, -31, 11, 5, -5],
        difference="the paper's start is already the solution",
    ),
    Run(
        "HS51",
        Row(8, 3, 5, 0.22e-11),
        solution=[1, 1, 1, 1, 1],
        objective=lambda x: (x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2,
        equalities=lambda x: [x[0] + 3 * x[1] - 4, x[2] + x[3] - 2 * x[4], x[1] - x[4]],
        standard_start=[2.5, 0.5, 2, -1, 0.5],
        difference="the paper counts one more evaluation",
    ),
    Run(
        "HS52",
        Row(8, 3, 4, 0.69e-12),
        solution=[-33 / 349, 11 / 349, 180 / 349, -158 / 349, 11 / 349],
        objective=lambda x: (
            (4 * x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2
        ),
        equalities=lambda x: [x[0] + 3 * x[1], x[2] + x[3] - 2 * x[4], x[1] - x[4]],
        standard_start=[2, 2, 2, 2, 2],
    ),
    Run(
        "HS53",
        Row(28, 5, 8, 0.29e-7),
        solution=[-33 / 43, 11 / 43, 27 / 43, -5 / 43, 11 / 43],
        objective=lambda x: (x[0] - x[1]) ** 2 + (x[1] + x[2] - 2) ** 2 + (x[3] - 1) ** 2 + (x[4] - 1) ** 2,
        equalities=lambda x: [x[0] + 3 * x[1], x[2] + x[3] - 2 * x[4], x[1] - x[4]],
        lower=-10,
        upper=10,
        standard_start=[2, 2, 2, 2, 2],
    ),
    Run(
        "HS55",
        Row(22),
        solution=[0, 4 / 3, 5 / 3, 1, 2 / 3, 1 / 3],
        objective=lambda x: x[0] + 2 * x[1] + 4 * x[4] + np.exp(x[0] * x[3]),
        equalities=lambda x: [
            x[0] + 2 * x[1] + 5 * x[4] - 6,
            x[0] + x[1] + x[2] - 3,
            x[3] + x[4] + x[5] - 2,
            x[0] + x[3] - 1,
            x[1] + x[4] - 2,
            x[2] + x[5] - 2,
        ],
        lower=0,
        upper=[1, np.inf, np.inf, 1, np.inf, np.inf],
        standard_start=[1, 2, 0, 0, 0, 2],
        unique=False,
    ),
    Run(
        "HS65",
        Row(17, 13, 36, 0.32e-6),
        solution=[3.650461822, 3.650461689, 4.620417508],
        objective=lambda x: (x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2,
        concave=lambda x: [48 - x[0] ** 2 - x[1] ** 2 - x[2] ** 2],
        lower=[-4.5, -4.5, -5],
        upper=[4.5, 4.5, 5],
        standard_start=[-5, 5, 0],
    ),
    Run(
        "HS66",
        Row(16, 15, 24, 0.30e-6),
        solution=[0.1841264880, 1.202167873, 3.327322323],
        objective=lambda x: 0.2 * x[2] - 0.8 * x[0],
        concave=lambda x: [x[1] - np.exp(x[0]), x[2] - np.exp(x[1])],
        lower=0,
        upper=[100, 100, 10],
        standard_start=[0, 1.05, 2.9],
    ),
    Run(
        "HS73",
        Row(13, 13, 15, 0.31e-7),
        solution=[0.6355215686, 0, 0.3127018808, 0.0517765506],
        objective=lambda x: 24.55 * x[0] + 26.75 * x[1] + 39 * x[2] + 40.5 * x[3],
        linear=lambda x: [2.3 * x[0] + 5.6 * x[1] + 11.1 * x[2] + 1.3 * x[3] - 5],
        concave=lambda x: [
            12 * x[0]
            + 11.9 * x[1]
            + 41.8 * x[2]
            + 52.1 * x[3]
            - 21
            - 1.645 * (0.28 * x[0] ** 2 + 0.19 * x[1] ** 2 + 20.5 * x[2] ** 2 + 0.62 * x[3] ** 2) ** 0.5
        ],
        equalities=lambda x: [x[0] + x[1] + x[2] + x[3] - 1],
        lower=0,
        standard_start=[1, 1, 1, 1],
        difference="cause unknown",
    ),
    Run(
        "HS76",
        Row(14, 7, 8, 0.16e-7),
        solution=[3 / 11, 23 / 11, 0, 6 / 11],
        objective=lambda x: (
            x[0] ** 2
            + 0.5 * x[1] ** 2
            + x[2] ** 2
            + 0.5 * x[3] ** 2
            - x[0] * x[2]
            + x[2] * x[3]
            - x[0]
            - 3 * x[1]
            + x[2]
            - x[3]
        ),
        linear=lambda x: [
            5 - x[0] - 2 * x[1] - x[2] - x[3],
            4 - 3 * x[0] - x[1] - 2 * x[2] + x[3],
            x[1] + 4 * x[2] - 1.5,
        ],
        lower=0,
        standard_start=[0.5, 0.5, 0.5, 0.5],
    ),
    Run(
        "HS100",
        Row(15, 14, 22, 0.10e-7),
        solution=[
            2.330499374,
            1.951372373,
            -0.4775413926,
            4.365726235,
            -0.6244869705,
            1.038131019,
            1.594226711,
        ],
        objective=lambda x: (
            (x[0] - 10) ** 2
            + 5 * (x[1] - 12) ** 2
            + x[2] ** 4
            + 3 * (x[3] - 11) ** 2
            + 10 * x[4] ** 6
            + 7 * x[5] ** 2
            + x[6] ** 4
            - 4 * x[5] * x[6]
            - 10 * x[5]
            - 8 * x[6]
        ),
        concave=lambda x: [
            127 - 2 * x[0] ** 2 - 3 * x[1] ** 4 - x[2] - 4 * x[3] ** 2 - 5 * x[4],
            282 - 7 * x[0] - 3 * x[1] - 10 * x[2] ** 2 - x[3] + x[4],
            196 - 23 * x[0] - x[1] ** 2 - 6 * x[5] ** 2 + 8 * x[6],
            -4 * x[0] ** 2 - x[1] ** 2 + 3 * x[0] * x[1] - 2 * x[2] ** 2 - 5 * x[5] + 11 * x[6],
        ],
        standard_start=[1, 2, 0, 4, 0, 1, 1],
    ),
]
