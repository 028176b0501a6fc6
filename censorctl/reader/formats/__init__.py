"""One kind of `Table` for each format, and the names of the formats that we do not read."""
