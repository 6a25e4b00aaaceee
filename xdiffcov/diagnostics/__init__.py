"""What is worked out from whole levels of a field: its spectrum, and the values in its gaps."""
