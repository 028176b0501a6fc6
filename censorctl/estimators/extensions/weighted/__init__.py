"""`weighted-ac-rls`."""
