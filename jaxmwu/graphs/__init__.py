"""Graph algorithms on arrays `[nodes or arcs, columns]`, all columns at once."""
