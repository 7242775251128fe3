"""Arrays and matrices from the user: each is converted, or refused in words that name it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.errors import InputError
from ..derivatives.differences import as_pattern


def numbers(values: Any, name: str) -> np.ndarray:
    """Floats of any shape. A complex number, as from a negative one to a fractional power, is NaN."""
    try:
        array = np.asarray(values.toarray() if sp.issparse(values) else values)
        if array.dtype.kind == "c":
            return np.where(array.imag == 0, array.real, np.nan).astype(float)
        if array.dtype.kind not in "US" and not (array.dtype == object and None in array.ravel().tolist()):
            return array.astype(float, copy=False)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of numbers, not {describe(values)}")


def describe(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 and "\n" not in text else f"this {type(value).__name__}"


def vector(values: Any, size: int, name: str) -> np.ndarray:
    """A copy, since the user's function may return the same array each time."""
    array = numbers(values, name)
    if array.size != size:
        raise InputError(f"{name} has {array.size} values, where {size} were expected")
    return array.flatten()


def spread(values: Any, size: int, name: str) -> np.ndarray:
    """A vector, for which one number may stand."""
    array = numbers(values, name)
    return np.full(size, array.item()) if array.size == 1 else vector(array, size, name)


def indices(values: Any, size: int, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be an array of whole numbers, not {describe(values)}")
    for index in array[(array < 0) | (array >= size)][:1]:
        raise InputError(f"{name} holds {index}, outside 0 to {size - 1}")
    return array.astype(np.int64, copy=False)


def is_operator(value: Any) -> bool:
    """Whether this is a ``LinearOperator``, without the slow import of its class."""
    return hasattr(value, "matvec")


def matrix(value: Any, shape: tuple[int, int], name: str) -> sp.csr_matrix:
    """From a dense or sparse matrix, or from an operator, column by column."""
    if is_operator(value):
        require_shape(value, shape, name)
        units = (np.eye(1, shape[1], j)[0] for j in range(shape[1]))
        return sp.vstack(
            [sp.csr_matrix(vector(value.matvec(unit), shape[0], name)) for unit in units]
        ).T.tocsr()
    if not sp.issparse(value):
        dense = np.atleast_2d(numbers(value, name))
        require_shape(dense, shape, name)
        row, column = np.nonzero(dense)
        return sp.csr_matrix(
            (dense[row, column], column, np.searchsorted(row, np.arange(shape[0] + 1))), shape
        )
    if value.ndim == 1:  # a row, as a dense gradient is
        value = value.tocoo().reshape((1, value.shape[0]))
    require_shape(value, shape, name)
    rows = value if isinstance(value, sp.csr_matrix) else sp.csr_matrix(value)
    if rows.dtype != float or len(rows.data) != rows.nnz:
        rows = sp.csr_matrix((numbers(rows.data, name), rows.indices, rows.indptr), shape)
    return rows


def require_shape(value: Any, shape: tuple[int, int], name: str) -> None:
    if tuple(value.shape) != shape:
        raise InputError(f"{name} has the shape {tuple(value.shape)}, where {shape} was expected")


def require_columns(rows: sp.csr_matrix, name: str) -> None:
    """SciPy does not check the columns of a matrix made from its arrays, and the kernels trust them."""
    if rows.nnz and rows.indices.view(f"u{rows.indices.itemsize}").max() >= rows.shape[1]:
        indices(rows.indices, rows.shape[1], f"the list of columns of {name}")


def pattern(value: Any, shape: tuple[int, int], name: str) -> sp.csr_matrix | None:
    if value is None:
        return None
    rows = matrix(value, shape, name)
    require_columns(rows, name)
    return as_pattern(rows)


def function(value: Any, name: str) -> None:
    if not callable(value):
        raise InputError(f"{name} must be a function, not {describe(value)}")
