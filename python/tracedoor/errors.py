"""What can go wrong. Each message gives the next step."""

from collections.abc import Sequence


class TracedoorError(Exception):
    """The base of all of these.

    If it ends a search, `records` has the records that the search put on the ledger, and `pending`
    has those that may be committed even so.
    """

    _records_note = ""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.records: list[str] = []
        self.pending: list[str] = []

    def __str__(self) -> str:
        message = str(self.args[0]) if self.args else ""
        return f"{message}. Note that {self._records_note}" if self._records_note else message


class InputError(TracedoorError, ValueError):
    """An argument makes no sense, or names what does not exist."""


class FileError(TracedoorError):
    """A home or another file cannot be read or written, or is not what it should be."""


class UnavailableError(TracedoorError):
    """Too few members did their part. `pending` has the entries that may be committed even so."""

    def __init__(self, message: str, pending: Sequence[str] = ()) -> None:
        super().__init__(message, pending)
        self.pending = list(pending)


class IncompleteError(TracedoorError):
    """The answer might lack some documents. `partial=True` accepts that."""


class RefusedError(TracedoorError):
    """The ledger's rules or the CA forbid it, or this user is not a reader of the project."""


class RevokedError(RefusedError):
    """The CA has revoked this home's access."""


class NotApprovedError(RefusedError):
    """A trace request lacks approvals."""


class QuotaError(RefusedError):
    """Only `left` of today's records remain, until the time `renews`."""

    def __init__(self, message: str, left: int, renews: str) -> None:
        super().__init__(message, left, renews)
        self.left = left
        self.renews = renews


class VerificationError(TracedoorError):
    """A report or an export does not hold."""


class TracedoorWarning(UserWarning):
    """What the command would warn of, such as a member that was caught lying."""
