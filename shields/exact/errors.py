"""The verdicts that are raised."""


class InvalidCertificate(ValueError):
    """A certificate does not prove what it states. The message names what fails."""


class NotCertifiable(ValueError):
    """No certificate was found. The message says which condition failed, and what would do."""

    def __init__(self, message: object, reason: object = None, impossible: bool = False) -> None:
        super().__init__(str(message))
        self.reason = str(message if reason is None else reason)  # the failed condition alone
        self.impossible = impossible  # no controller at all is safe, by a computation in floats


class SolverFailure(RuntimeError):
    """The numerical solver gave no answer. This says nothing about the plant."""


class OutsideDomain(RuntimeWarning):
    """A shield was given a state outside its certificate's domain."""
