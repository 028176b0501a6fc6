"""Read the cells of a column as numbers or as labels."""
