"""The failures of an experiment, each with a message fit to show as it is."""

from censorctl.support.options import InputError as InputError


class MissingDataError(InputError):
    """A config is valid, but its public data set is not available."""


class RunError(Exception):
    """A run failed, or its result could not be stored. Commands exit 1."""

    __module__ = "censorctl"


class DivergedError(RunError):
    """An estimate grew without bound. A config may ask for that to be counted, in place of failing."""
