"""The solver. Imports run one way:

solver, arrays, sensitivity -> continuation -> steps -> equations -> problem, linear
"""
