"""Runs experiments from config files, for `jaxmwu run`."""
