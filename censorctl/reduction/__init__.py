"""Reducing a table to a few of its rows, weighted to have the second moments of all."""
