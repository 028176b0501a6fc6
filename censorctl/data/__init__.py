"""Sources of rows for experiments: simulated streams, recordings and public data sets."""
