"""Bienstock and Iyengar: Faster approximation algorithms for packing and covering problems."""
