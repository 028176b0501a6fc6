"""Our own methods, which go beyond the paper."""
