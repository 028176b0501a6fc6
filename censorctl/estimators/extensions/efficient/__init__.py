"""`efficient-ac-rls`."""
