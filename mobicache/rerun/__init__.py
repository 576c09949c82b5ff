"""Compute the rows of a results folder again and compare them, and pack a folder into an archive."""
