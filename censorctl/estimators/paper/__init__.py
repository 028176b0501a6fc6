"""The paper's six methods, with the uncensored LMS and RLS that they reduce to."""
