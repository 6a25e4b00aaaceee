"""The variance of a filter at every cell, which turns it into a correlation."""
