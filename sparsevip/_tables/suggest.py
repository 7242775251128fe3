"""Find the name that a mistyped one was meant to be."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from .._core.mpi import first_few

_SHORTLIST = 200


def nearest(word: str, candidates: Iterable[str] | np.ndarray) -> str | None:
    """The candidate that ``word`` is a near miss of, if there is one; never ``word`` itself.

    Letter case, accents, spaces and punctuation do not count. Beyond those, one slip is allowed in
    four to seven letters and two in more. ``candidates`` may be a large array of dtype ``S``.
    """
    if isinstance(candidates, np.ndarray) and candidates.dtype.kind == "S":
        candidates = _shortlist(word.encode(), candidates)
    letters = plain(word)
    best, least = None, 3
    for candidate in candidates:
        other = plain(candidate)
        longer = max(len(letters), len(other))
        allowed = 0 if longer < 4 else 1 if longer < 8 else 2
        if candidate != word and abs(len(letters) - len(other)) <= allowed:
            slips = _slips(letters, other)
            if slips <= allowed and slips < least:
                best, least = candidate, slips
    return best


def did_you_mean(word: str, candidates: Iterable[str] | np.ndarray) -> str:
    """``"; did you mean 'x'?"`` to end a message with, or nothing."""
    match = nearest(word, candidates)
    return "" if match is None else f"; did you mean {match!r}?"


def suggestions(comm: MPI.Intracomm, words: list[str], candidates: np.ndarray) -> dict[str, str]:
    """For the first words, the nearest of all ranks' candidates, where there is one. Collective.

    As many words are looked up as the most that one rank gives, however many ranks there are.
    """
    asked = first_few(comm, words, comm.allreduce(len(words), MPI.MAX))

    def nearer(first: list[str | None], second: list[str | None]) -> list[str | None]:
        pairs = zip(asked, first, second, strict=True)
        return [nearest(word, sorted(filter(None, offered))) for word, *offered in pairs]

    best = comm.allreduce([nearest(word, candidates) for word in asked], cast(Any, nearer)) if asked else []
    return {word: meant for word, meant in zip(asked, best, strict=True) if meant is not None}


def plain(word: str) -> str:
    """A name without its letter case, accents, spaces and punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", word.casefold()) if c.isalnum())
    return letters or word


def _slips(a: str, b: str) -> int:
    """The fewest insertions, deletions, changes and swaps of neighbours that turn a into b."""
    before: list[int] = []
    last = list(range(len(b) + 1))
    for i, x in enumerate(a, 1):
        row = [i]
        for j, y in enumerate(b, 1):
            cost = min(last[j] + 1, row[-1] + 1, last[j - 1] + (x != y))
            if i > 1 and j > 1 and x == b[j - 2] and a[i - 2] == y:
                cost = min(cost, before[j - 2] + 1)
            row.append(cost)
        before, last = last, row
    return last[-1]


def _shortlist(word: bytes, candidates: np.ndarray) -> list[str]:
    """The candidates whose bytes, as a bag, differ least from the word's."""
    if len(candidates) > _SHORTLIST:
        letters = np.ascontiguousarray(candidates).view(np.uint8).reshape(len(candidates), -1)
        folded = letters | 32
        shared = np.zeros(len(candidates), np.int64)
        for letter, count in zip(
            *np.unique(np.frombuffer(word, np.uint8) | 32, return_counts=True), strict=True
        ):
            shared += np.minimum(np.count_nonzero(folded == letter, axis=1), count)
        width = min(len(word), letters.shape[1])
        in_place = np.count_nonzero(folded[:, :width] == np.frombuffer(word, np.uint8)[:width] | 32, axis=1)
        distance = np.count_nonzero(letters, axis=1) + len(word) - 2 * shared - in_place / (width + 1)
        candidates = candidates[np.sort(np.argpartition(distance, _SHORTLIST)[:_SHORTLIST])]
    return [candidate.decode() for candidate in candidates.tolist()]
