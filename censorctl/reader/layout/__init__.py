"""Tell a table's rows and columns from what people put around them."""
