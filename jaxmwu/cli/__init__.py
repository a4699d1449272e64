"""The command line: arguments, tables, progress, plots, and the config runner."""
