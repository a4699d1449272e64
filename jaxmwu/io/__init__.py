"""One reader for each file format, and solutions to and from disk."""
