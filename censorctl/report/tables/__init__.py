"""Tables of stored results, as LaTeX or Markdown."""
