"""How the inner layers end a solve."""

from __future__ import annotations

from .._core.result import Status


class Halt(Exception):
    """Raised on all ranks at once when the iteration cannot or must not go on."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason
