"""Other solvers, to be timed beside this one. They never produce our answers."""
