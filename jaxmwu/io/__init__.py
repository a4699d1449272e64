"""Reads each file format, and saves and loads solutions."""
