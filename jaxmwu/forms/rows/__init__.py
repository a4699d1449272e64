"""Presents covering LPs whose rows come from an oracle: network design and spreading metrics."""
