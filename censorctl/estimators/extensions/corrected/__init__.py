"""`corrected-ls`."""
