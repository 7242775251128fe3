"""The Newton system: pointwise elimination, the Schur complement, and the KSP that solves it."""
