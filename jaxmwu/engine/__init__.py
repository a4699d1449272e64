"""Where a solve runs, its chunks, its driver and its loop, for any form and method."""
