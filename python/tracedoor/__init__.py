"""Anonymous, traceable search over a consortium's encrypted health records.

Start with `join`, and then `User`, `Owner` or `Tracer`. Results are lists of dictionaries, whose
fields are in `tracedoor.rows`. Calls release the GIL, and Ctrl-C ends them. A `progress` callback
is given a `rows.Step`, on the calling thread; an exception from it ends the call too.
"""

from . import rows
from ._native import (
    Answer,
    Client,
    Found,
    Owner,
    Question,
    Tracer,
    Upload,
    User,
    join,
    scan,
    value_set,
    verify_export,
    verify_report,
)
from .errors import (
    FileError,
    IncompleteError,
    InputError,
    NotApprovedError,
    QuotaError,
    RefusedError,
    RevokedError,
    TracedoorError,
    TracedoorWarning,
    UnavailableError,
    VerificationError,
)

__all__ = [
    "Answer",
    "Client",
    "FileError",
    "Found",
    "IncompleteError",
    "InputError",
    "NotApprovedError",
    "Owner",
    "Question",
    "QuotaError",
    "RefusedError",
    "RevokedError",
    "TracedoorError",
    "TracedoorWarning",
    "Tracer",
    "UnavailableError",
    "Upload",
    "User",
    "VerificationError",
    "join",
    "rows",
    "scan",
    "value_set",
    "verify_export",
    "verify_report",
]
