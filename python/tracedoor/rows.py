"""The fields of each result. Ids are hexadecimal, and times are RFC 3339 in UTC."""

from typing import Any, TypedDict


class Step(TypedDict):
    """What a `progress` callback is given. `ended` is set on a stage's last."""

    stage: str
    done: int
    total: int | None
    ended: bool


class Profile(TypedDict):
    """Whose a home is."""

    name: str
    role: str
    fingerprint: str
    joined: str | None
    entry: str | None


class Quota(TypedDict):
    """A user's records for today."""

    limit: int
    left: int
    renews: str


class Document(TypedDict):
    """A match. Its name is its owner's text, and no safe path."""

    id: str
    owner: str
    name: str
    size: int


class Patient(TypedDict):
    """An owner and an id."""

    owner: str
    patient: str
    documents: int


class Sighting(TypedDict):
    """A document, for one of its patients. A date may be only a year or a month."""

    owner: str
    patient: str | None
    date: str | None
    name: str
    id: str


class Remainder(TypedDict):
    """The patients that are left after a condition."""

    condition: str
    count: int
    owners: dict[str, int]


class Event(TypedDict):
    """An index event, or an event that met a criterion."""

    owner: str
    patient: str
    time: str | None
    code: str | None
    numeric_value: float | None
    unit: str | None
    criterion: str
    days_from_index: int | None
    comparator: str | None


class Code(TypedDict):
    """A code that some owners have. Each owner rounds its number of patients to tens."""

    code: str
    system: str | None
    display: str | None
    kind: str | None
    owners: list[str]
    patients: int | None
    patients_by_owner: dict[str, int | None]


class OwnPatient(TypedDict):
    """One of an owner's patients, in one project or in the pool. Only facts have pseudonyms."""

    patient: str
    source_id: str | None
    pseudonym: str | None
    project: str | None
    documents: int
    opted_out: bool


class Scanned(TypedDict):
    """A document that has not been sent yet."""

    name: str
    size: int
    keywords: list[str]


class Stored(TypedDict):
    """An owner's document. It has no keywords if its journal is lost everywhere."""

    id: str
    name: str
    size: int
    segment: str
    project: str | None
    keywords: list[str] | None


class Summary(TypedDict):
    """What a scan found."""

    added: int
    skipped: int
    skips: list[dict[str, Any]]
    notes: list[dict[str, str]]
    widest: list[dict[str, Any]]
    families: list[dict[str, Any]]
    left_out: dict[str, int]
    withheld: int
    opted_out: int
    unmatched_codes: list[str]
    unmatched_patients: list[str]


class Uploaded(Summary):
    """What an upload did."""

    project: str | None
    updated: int
    unchanged: int
    erased: int
    reissued: int
    code_list: int | None
    single_copies: int
    outdated: list[dict[str, Any]]
    returned: int
    returned_patients: list[str]
    unsaved_journals: int


class Request(TypedDict):
    """A trace request."""

    request: str
    time: str
    author: str
    scope: str
    reason: str
    records: list[str]
    approvals: list[str]
    approved: bool
    lapsed: bool


class Finding(TypedDict):
    """An opened record."""

    record: str
    time: str
    identity: str | None
    keyword: str | None
    fingerprint: str | None
    joined: str | None
    unlisted: list[str]
    irregularity: str | None
    project: str | None
    project_name: str | None


class Report(TypedDict):
    """What a report proves."""

    results: list[Finding]
    author: str
    reason: str
    misconduct: list[dict[str, str]]
    term: int
    term_hash: str


class Audit(TypedDict):
    """What a sound export holds."""

    height: int
    hash: str
    entries: int
    queries: int
    term: int
    term_hash: str
