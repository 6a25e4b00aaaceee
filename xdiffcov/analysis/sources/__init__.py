"""From observations as people have them to the table that an analysis takes."""
