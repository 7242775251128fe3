"""Traffic equilibria on road networks in the TNTP format. See docs/traffic.md."""

from ._assign import assign
from ._assignment import Assignment

__all__ = ["Assignment", "assign"]
