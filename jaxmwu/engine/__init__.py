"""The loop, batching, padding, placement and the two executors, for any form and method."""
