"""Kalman filters that censor."""
