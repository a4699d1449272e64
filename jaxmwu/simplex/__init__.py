"""Runs the simplex method by HiGHS on the host. Our certificate judges what it gives."""
