import datetime
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal, TypeAlias, final

from typing_extensions import Self, disjoint_base

from . import rows

__all__ = [
    "Answer",
    "Client",
    "Found",
    "Owner",
    "Question",
    "Tracer",
    "Upload",
    "User",
    "join",
    "scan",
    "value_set",
    "verify_export",
    "verify_report",
]

_Path: TypeAlias = str | os.PathLike[str]
_Keyword: TypeAlias = str | int
_Keywords: TypeAlias = _Keyword | Iterable[_Keyword]
_Texts: TypeAlias = str | Iterable[str]
_Date: TypeAlias = str | int | datetime.date
_Progress: TypeAlias = Callable[[rows.Step], object] | None
_Study: TypeAlias = dict[str, Any] | _Path
_Request: TypeAlias = str | rows.Request

def join(
    invitation: _Path,
    home: _Path | None = None,
    *,
    bucket_bits: int | None = None,
    timeout: float = 30.0,
    proxy: str | None = None,
) -> rows.Profile: ...
def value_set(path: _Path) -> list[str]: ...
def verify_report(report: _Path, genesis: _Path) -> rows.Report: ...
def verify_export(export: _Path, genesis: _Path, *, progress: _Progress = None) -> rows.Audit: ...
def scan(
    paths: _Path | Iterable[_Path],
    *,
    split: bool = False,
    columns: _Texts | None = None,
    manifest: _Path | None = None,
    keywords: _Keywords | None = None,
    exclude: _Keywords | None = None,
    words: bool = False,
    encoding: str | None = None,
    look_inside: bool = False,
    patient_base: str | None = None,
    patient_column: str | None = None,
    date_column: str | None = None,
    families: bool = False,
    parents: _Path | None = None,
    omop: bool = False,
    facts: bool = False,
    shift_dates: int = 0,
    withhold: _Keyword | _Path | Iterable[_Keyword | _Path] | None = None,
    only_patients: _Path | Iterable[_Keyword] | None = None,
    feed: str | None = None,
    key_column: str | None = None,
    progress: _Progress = None,
) -> Upload: ...

@disjoint_base
class Client:
    def __new__(
        cls, home: _Path | None = None, *, timeout: float = 30.0, proxy: str | None = None
    ) -> Self: ...
    def whoami(self) -> rows.Profile: ...
    def status(self) -> dict[str, Any]: ...
    def export_ledger(self, path: _Path, *, progress: _Progress = None) -> int: ...

@final
class Question:
    def __new__(
        cls,
        *groups: _Keywords,
        exclude: _Keywords | None = None,
        since: _Date | None = None,
        until: _Date | None = None,
        owners: _Texts | None = None,
        patient_column: str | None = None,
        date_column: str | None = None,
        kinds: _Texts | None = None,
        statuses: _Texts | None = None,
    ) -> Self: ...
    @property
    def records(self) -> int: ...

@final
class User(Client):
    def __new__(
        cls,
        home: _Path | None = None,
        *,
        keys: bool | _Path | None = None,
        timeout: float = 30.0,
        proxy: str | None = None,
    ) -> Self: ...
    def quota(self) -> rows.Quota | None: ...
    def ask(
        self,
        question: _Study,
        *,
        project: str | None = None,
        owners: _Texts | None = None,
        patient_column: str | None = None,
        date_column: str | None = None,
        events: bool = True,
        verify: bool = False,
        partial: bool = False,
        progress: _Progress = None,
    ) -> Answer: ...
    def would_make(
        self,
        question: _Study,
        *,
        project: str | None = None,
        owners: _Texts | None = None,
        partial: bool = False,
    ) -> int: ...
    def codes(
        self, text: _Keyword | None = None, *, project: str | None = None, partial: bool = False
    ) -> list[rows.Code]: ...
    def search(
        self,
        question: Question | _Keyword,
        *,
        project: str | None = None,
        examine: bool = False,
        verify: bool = False,
        partial: bool = False,
        progress: _Progress = None,
    ) -> Found: ...
    def cohort(
        self,
        question: Question | _Keyword,
        *,
        project: str | None = None,
        verify: bool = False,
        partial: bool = False,
        progress: _Progress = None,
    ) -> Found: ...

@disjoint_base
class _SearchResult:
    @property
    def steps(self) -> list[rows.Remainder]: ...
    @property
    def records(self) -> list[str]: ...
    @property
    def used_records(self) -> list[str]: ...
    @property
    def project(self) -> str | None: ...
    @property
    def readers(self) -> int | None: ...
    @property
    def height(self) -> int: ...
    @property
    def verified(self) -> bool: ...

@final
class Answer(_SearchResult):
    @property
    def patients(self) -> list[dict[str, Any]]: ...
    @property
    def events(self) -> list[rows.Event]: ...
    @property
    def notes(self) -> list[str]: ...

@final
class Found(_SearchResult):
    @property
    def documents(self) -> list[rows.Document]: ...
    @property
    def patients(self) -> list[rows.Patient]: ...
    @property
    def sightings(self) -> list[rows.Sighting]: ...
    @property
    def unplaced(self) -> list[rows.Document]: ...
    @property
    def undated(self) -> list[rows.Document]: ...
    @property
    def notes(self) -> list[str]: ...
    def read(self, document: str | rows.Document | rows.Sighting) -> bytes: ...
    def save(self, folder: _Path, *, progress: _Progress = None) -> list[Path]: ...

@final
class Upload:
    @property
    def summary(self) -> rows.Summary: ...
    def documents(self) -> list[rows.Scanned]: ...

@final
class Owner(Client):
    def __new__(
        cls, home: _Path | None = None, *, timeout: float = 30.0, proxy: str | None = None
    ) -> Self: ...
    def upload(
        self,
        upload: Upload,
        *,
        project: str | None = None,
        pool: bool = False,
        replace: bool = False,
        reindex: bool = False,
        copies: int = 1,
        widen: bool = False,
        new_patients: bool = False,
        force: bool = False,
        code_list: bool | None = None,
        progress: _Progress = None,
    ) -> rows.Uploaded: ...
    def first_facts(
        self, upload: Upload, *, project: str | None = None, pool: bool = False
    ) -> list[str]: ...
    def patients(
        self, ids: _Keywords | None = None, *, project: str | None = None, pool: bool = False
    ) -> list[rows.OwnPatient]: ...
    def opt_out(self, patient: _Keyword, *, dry_run: bool = False) -> list[rows.Stored]: ...
    def undo_opt_out(self, patient: _Keyword) -> bool: ...
    def documents(
        self,
        *,
        under: _Keyword | None = None,
        source: _Path | None = None,
        project: str | None = None,
        pool: bool = False,
    ) -> list[rows.Stored]: ...
    def erase(
        self,
        names: _Texts | None = None,
        *,
        under: _Keyword | None = None,
        source: _Path | None = None,
        project: str | None = None,
        pool: bool = False,
        dry_run: bool = False,
    ) -> list[rows.Stored]: ...
    def write_keywords(self, under: _Keyword, path: _Path) -> str: ...

@final
class Tracer(Client):
    def __new__(
        cls, home: _Path | None = None, *, timeout: float = 30.0, proxy: str | None = None
    ) -> Self: ...
    def request(
        self,
        records: _Texts | None = None,
        *,
        reason: str,
        since: str | datetime.date | None = None,
        until: str | datetime.date | None = None,
        project: _Texts | None = None,
        scope: Literal["identity", "keyword", "both"] = "both",
    ) -> rows.Request: ...
    def requests(self) -> list[rows.Request]: ...
    def approve(self, request: _Request) -> rows.Request: ...
    def open(self, request: _Request, *, report: _Path | None = None) -> list[rows.Finding]: ...
    def narrow(
        self,
        request: _Request,
        *,
        reason: str,
        matching: _Path | None = None,
        keywords: _Keywords | None = None,
    ) -> rows.Request | None: ...
