"""Plain data to self-describing files and back. Nothing is pickled."""
