"""Formulas: text to graph, and graph to derivatives, numbers, SymPy and print."""
