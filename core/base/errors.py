"""The two ways in which a job ends early, and its warnings."""


class NoisewiseError(Exception):
    """A refusal for the user to read: it names the layer or option, the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped the job."""


class NoisewiseWarning(UserWarning):
    """A job's warning, raised through Python's `warnings` where the caller gave no `Progress`."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code
