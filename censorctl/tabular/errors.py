"""The error for a request that cannot be met."""

from censorctl.support.options import InputError


class FitError(InputError):
    """The options, the rows or a stored model do not allow what was asked. The message says why."""

    __module__ = "censorctl"
