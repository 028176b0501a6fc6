"""`corrected-ls` on a whole table, which it may read more than once."""
