"""Targets that are known only to lie in an interval, and their Gaussian likelihood."""
