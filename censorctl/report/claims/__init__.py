"""Claims about stored results, their verdicts, and the reports on them."""
