"""The correlation operator: on plain arrays, and with labels."""
