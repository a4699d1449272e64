"""From the cut LP to an integer design, on the host."""
