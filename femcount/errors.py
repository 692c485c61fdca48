"""The exception and the warnings that femcount raises on purpose."""


class InputError(ValueError):
    """The input can't be used as it is. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were usable, but something in them needs the user's attention."""


class ConvergenceWarning(UserWarning):
    """An iteration or a refinement stopped before it had settled."""
