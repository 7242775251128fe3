"""How near a solution's quantities are to the observed ones."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI


def fit(comm: MPI.Intracomm, solved: np.ndarray, observed: np.ndarray) -> dict[str, float | None]:
    """The measures of fit over the rows that have an observation; None where one has no value. Collective."""
    known = ~np.isnan(observed)
    solved, observed = solved[known], observed[known]
    gap, active, used = np.abs(solved - observed), observed != 0, solved != 0

    def total(values: np.ndarray) -> float:
        return comm.allreduce(values.sum().item())

    rows, size = total(known), total(np.abs(observed))
    variation = total((observed - total(observed) / max(rows, 1)) ** 2)
    absolute, squared = total(gap), total(gap**2)
    return {
        "rows": rows,
        "observed_total": total(observed),
        "solved_total": total(solved),
        "observed_in_use": total(active),
        "also_in_use": total(active & used),
        "only_solved_in_use": total(used & ~active),
        "relative_error": absolute / size if size else None,
        "r_squared": 1 - squared / variation if variation else None,
        "largest_gap": comm.allreduce(float(gap.max(initial=0)), MPI.MAX),
    }
