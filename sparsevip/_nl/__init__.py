"""Models in AMPL's .nl format, as Pyomo, AMPL and JuMP write them.

Nothing is imported here, so that `sparsevip -v` answers without loading NumPy.
"""
