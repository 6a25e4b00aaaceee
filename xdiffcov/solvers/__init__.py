"""The matrix of a graph of cells, and functions of it. Plain arrays only."""
