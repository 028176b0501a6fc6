"""`corrected-ls` in one pass."""
