"""From a Dataset's metadata to cells and faces."""
