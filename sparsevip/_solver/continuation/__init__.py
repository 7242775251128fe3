"""The drivers that update μ and ε between Newton steps: where they start, and when and why they stop."""
