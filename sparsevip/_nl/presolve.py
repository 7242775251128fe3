"""Reduce a model without an objective to a square complementarity problem.

Pyomo writes the pair x ⊥ f(x) as x ⊥ h, with a new free variable h and the equation h = f(x). Any such
helper is substituted out: a free, linear variable that is alone in one pair's row, and in one equation.
Fixed variables go too, with the rows that they are paired with.

A plain equation h(x) = 0 is given a free variable. If it has to take a bounded one, x ⊥ h(x) would excuse
it on the bound. It then gets a new free multiplier y, and the pairs are x ⊥ -y and y ⊥ h(x).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.errors import InputError
from .model import Model
from .pairing import pair_equations


class Helpers(NamedTuple):
    """Each helper variable, the equation that defines it and the row that uses it, with its coefficients."""

    variable: np.ndarray
    equation: np.ndarray
    row: np.ndarray
    in_equation: np.ndarray
    in_row: np.ndarray

    def sources(self, count: int) -> np.ndarray:
        """For each of the model's rows, the one that has its terms: its helper's equation, or itself."""
        sources = np.arange(count)
        sources[self.row] = self.equation
        return sources


@dataclass(frozen=True)
class Square:
    """F[k] is the sum of ``weight[i] * (row i - offset[i])`` over the rows with ``target[i] == k``.

    Its variable is the model's ``variables[k]``, and it is named after the model's row ``rows[k]``.
    After those come the multipliers, one for each of the places ``bounded``, where F is minus that.
    The rows are evaluated with the other variables as in ``point``, where the helpers are 0.
    """

    variables: np.ndarray
    rows: np.ndarray
    bounded: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    offset: np.ndarray
    point: np.ndarray
    helpers: Helpers


def presolve(model: Model) -> Square:
    paired = model.partner >= 0
    _require_pairs_and_equations(model, paired)
    helpers, fixed = _find_helpers(model), model.lower == model.upper
    kept = ~fixed
    kept[helpers.variable] = False
    leading = np.where(paired, ~fixed[model.partner], model.row_lower == model.row_upper)
    leading[helpers.equation] = False
    variables, rows = np.flatnonzero(kept), np.flatnonzero(leading)
    if len(variables) != len(rows):
        raise InputError(f"{model.path}: {_why_not_square(model, variables, rows)}")

    point = np.clip(model.start, model.lower, model.upper)
    point[helpers.variable] = 0.0
    target, weight = np.full(len(paired), -1), np.ones(len(paired))
    place = np.where(paired[rows], np.cumsum(kept)[model.partner[rows]] - 1, -1)
    weight[helpers.equation] = -helpers.in_row / helpers.in_equation
    if (place < 0).any():
        sources = helpers.sources(len(paired))[rows]
        J = sp.diags(weight[sources]) @ _first_jacobian(model, point)[sources][:, variables]
        place, weight[rows] = pair_equations(J, place)
    rows = rows[np.argsort(place)]
    has_bound = np.isfinite(model.lower) | np.isfinite(model.upper)
    bounded = np.flatnonzero(has_bound[variables] & ~paired[rows])
    target[rows] = np.arange(len(rows))
    target[rows[bounded]] = len(rows) + np.arange(len(bounded))
    target[helpers.equation] = target[helpers.row]
    return Square(
        variables, np.r_[rows, rows[bounded]], bounded, target, weight, row_offsets(model), point, helpers
    )


def row_offsets(model: Model) -> np.ndarray:
    """An equation's right-hand side. ASL also moves the constant of a pair's linear row to its limits."""
    finite_upper = np.where(np.isfinite(model.row_upper), model.row_upper, 0.0)
    return np.where(np.isfinite(model.row_lower), model.row_lower, finite_upper)


def _require_pairs_and_equations(model: Model, paired: np.ndarray) -> None:
    limited = np.isfinite(model.row_lower) | np.isfinite(model.row_upper)
    inequalities = np.flatnonzero(~paired & limited & (model.row_lower != model.row_upper))
    if len(inequalities):
        raise InputError(
            f"{model.path}: the model is not square: these inequalities have no complementary variable: "
            f"{model.list_rows(inequalities)}. Pair each with one, or give the model an objective"
        )
    for j in np.flatnonzero(np.bincount(model.partner[paired]) > 1)[:1]:
        raise InputError(
            f"{model.path}: the model is not square: {model.variable_name(j)} is complementary to more "
            f"than one row: {model.list_rows(np.flatnonzero(model.partner == j))}"
        )


def _free_and_linear(model: Model, entries: int) -> np.ndarray:
    """The free variables without a pair that are in so many rows, and only in linear terms."""
    found = np.isinf(model.lower) & np.isinf(model.upper) & (np.diff(model.linear.indptr) == entries)
    found[: model.nonlinear_variables] = found[model.partner[model.partner >= 0]] = False
    return np.flatnonzero(found)


def _find_helpers(model: Model) -> Helpers:
    A, paired = model.linear, model.partner >= 0
    variable = _free_and_linear(model, entries=2)
    first = A.indptr[variable]
    in_row = first + ~paired[A.indices[first]]
    in_equation = 2 * first + 1 - in_row
    row, equation = A.indices[in_row], A.indices[in_equation]
    fit = paired[row] & ~paired[equation] & (model.row_lower == model.row_upper)[equation]
    fit &= (A.data[in_equation] != 0) & (np.bincount(A.indices, minlength=len(paired))[row] == 1)
    chosen = np.flatnonzero(fit)[np.unique(equation[fit], return_index=True)[1]]
    found = variable, equation, row, A.data[in_equation], A.data[in_row]
    return Helpers(*(each[chosen] for each in found))


def _first_jacobian(model: Model, point: np.ndarray) -> sp.csr_matrix:
    """A derivative that is undefined at the start counts as 1: the row does depend on that variable."""
    A = model.linear
    entries = np.nan_to_num(model.jacobian(point, np.ones(A.shape[0], bool)), nan=1, posinf=1, neginf=-1)
    return sp.csc_matrix((entries, A.indices, A.indptr), A.shape).tocsr()


def _why_not_square(model: Model, variables: np.ndarray, rows: np.ndarray) -> str:
    unpaired, equations = np.setdiff1d(variables, model.partner), rows[model.partner[rows] < 0]
    reason = "the model is not square: outside its complementarity pairs it has "
    reason += _counted(len(unpaired), "variable", model.list_variables(unpaired))
    reason += " and " + _counted(len(equations), "equation", model.list_rows(equations))
    boxed = unpaired[np.isfinite(model.lower[unpaired]) & np.isfinite(model.upper[unpaired])]
    if len(unpaired) > len(equations) and len(boxed) and len(_free_and_linear(model, entries=1)):
        reason += (
            ". Pyomo leaves out a pair with two finite bounds, as it may have for "
            f"{model.list_variables(boxed)}: declare both bounds on the variable, and write "
            "complements(x >= lower, F >= 0)"
        )
    return reason


def _counted(count: int, noun: str, names: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}" + (f" ({names})" if count else "")
