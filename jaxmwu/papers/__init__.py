"""Holds the algorithms of four papers, each in a file or folder named for its authors."""
