"""Covering LPs with too many rows to list: network design and spreading metrics."""
