"""The change of each curve's surplus, which may exist where the surplus itself does not.

With s = +1 for supply and -1 for demand, the change along one curve is s * the integral of q dp.

- An *unbounded* surplus has an infinite part that cancels if the curve is the same in both runs. The
  results do not hold the curves, but on one curve q falls as p rises and the integral lies between
  q0 (p1 - p0) and q1 (p1 - p0). Where either fails, the curve has moved and the change is not defined.
  The other run may give the curve a choke price, for it then has a relative surplus besides its level.
- With *cross effects* the integral depends on the path. The straight one gives s (q0 + q1)/2 (p1 - p0).
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from .._align import align, fetch
from .._result_tables import KEYS, Columns
from .groups import numbers, text

_ORDINARY, _UNBOUNDED, _CROSSED, _CHOKED = 0, 1, 2, 3
_NOTES = {
    "unbounded": "{}: fixed or inelastic isoelastic demand has no finite surplus. Its change is exact, "
    "provided that the curve is the same in both runs.",
    "crossed": "{}: with cross effects, the change of surplus is taken along the straight path between the "
    "two equilibria. That is exact for linear, symmetric effects and unchanged curves; otherwise it is an "
    "approximation, and another path may give another value.",
    "undefined": "{}: the surplus has no level, and the curve is not the same in both runs. So its change "
    "is not defined, and nor are the totals over it.",
}


@dataclass(frozen=True)
class Noise:
    """The smallest differences that the solves' tolerances let us tell from none."""

    price: float
    quantity: float
    money: float


def surplus_changes(
    comm: MPI.Intracomm, name: str, base: Columns, other: Columns, noise: Noise
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """What each row of ``base``, and each of ``other``, adds to the change; and notes. Collective."""
    side, sign = ("supply", 1) if name == "production" else ("demand", -1)
    partner = align(comm, base, other, KEYS[name])
    new, gone = align(comm, other, base, KEYS[name]) < 0, partner < 0
    kind0, q0, p0, relative0 = _point(base)
    kind1, q1, p1, relative1 = (fetch(comm, partner, values) for values in _point(other))
    endless = (kind0 == _UNBOUNDED) | (kind1 == _UNBOUNDED)
    level = np.where(gone, 0, fetch(comm, partner, numbers(other, "surplus"))) - numbers(base, "surplus")
    change = np.where(endless, relative1 - relative0, level)

    dp, dq = p1 - p0, q1 - q0
    straight = sign * (q0 + q1) / 2 * dp
    slack = noise.price * np.abs(q0) + noise.quantity * np.abs(p0)
    falling = (dq * dp <= 0) | (np.abs(dq) <= noise.quantity) | (np.abs(dp) <= noise.price)
    alike = (kind0 != _ORDINARY) & (kind1 != _ORDINARY)
    same = alike & falling & (np.abs(change - straight) <= np.abs(dq * dp) / 2 + slack)
    crossed = ~gone & ((kind0 == _CROSSED) | (kind1 == _CROSSED))
    unbounded = ~gone & ~crossed & endless
    change[crossed] = straight[crossed]
    change[unbounded & ~same] = np.nan
    added = np.where(new, numbers(other, "surplus"), 0)

    counts = Counter(unbounded=(unbounded & same).sum(), crossed=crossed.sum())
    counts["undefined"] = np.isnan(change).sum() + np.isnan(added).sum()
    counts = comm.allreduce(counts)
    subjects = {case: f"{n:,} {side} curve{'s' * int(n > 1)}" for case, n in counts.items() if n}
    return change, added, [note.format(subjects[case]) for case, note in _NOTES.items() if case in subjects]


def _point(curves: Columns) -> tuple[np.ndarray, ...]:
    note = text(curves, "surplus_note")
    relative = numbers(curves, "relative_surplus" if "relative_surplus" in curves else "surplus")
    cases = [note.equals("unbounded"), note.equals("cross effects"), relative != numbers(curves, "surplus")]
    kind = np.select(cases, [_UNBOUNDED, _CROSSED, _CHOKED], _ORDINARY)
    return kind.astype(float), numbers(curves, "quantity"), numbers(curves, "price"), relative
