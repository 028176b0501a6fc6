"""What every estimator has: the base classes, traits, parameters, errors, rollback and stored states."""
