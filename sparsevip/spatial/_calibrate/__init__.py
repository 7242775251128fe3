"""Make a model whose equilibrium is an observed base year."""
