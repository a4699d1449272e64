"""Defines problems and solutions: data and their validation, with no iteration."""
