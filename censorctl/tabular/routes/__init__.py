"""The ways to fit a table. `Settings.route` chooses one; each takes a `FitJob` and returns an `Estimate`."""
