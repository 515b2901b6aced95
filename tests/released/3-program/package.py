"""Every class, function, argument and field of the Python package, at work.

It is never changed: if it no longer passes or type-checks, a promise has been broken. Run it as a
script, with $TRACEDOOR naming the command.
"""

import datetime
import json
import os
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tracedoor
from tracedoor import rows

PATIENCE = 120
PROGRAM = os.environ.get("TRACEDOOR", "tracedoor")

SUMMARY = (
    "added skipped skips notes widest families left_out withheld opted_out unmatched_codes "
    "unmatched_patients"
)
FIELDS: dict[Any, str] = {
    rows.Step: "stage done total ended",
    rows.Profile: "name role fingerprint joined entry",
    rows.Quota: "limit left renews",
    rows.Document: "id owner name size",
    rows.Patient: "owner patient documents",
    rows.Sighting: "owner patient date name id",
    rows.Remainder: "condition count owners",
    rows.Event: "owner patient time code numeric_value unit criterion days_from_index comparator",
    rows.Code: "code system display kind owners patients patients_by_owner",
    rows.OwnPatient: "patient source_id pseudonym project documents opted_out",
    rows.Scanned: "name size keywords",
    rows.Stored: "id name size segment project keywords",
    rows.Summary: SUMMARY,
    rows.Uploaded: f"{SUMMARY} project updated unchanged erased reissued code_list single_copies "
    "outdated returned returned_patients unsaved_journals",
    rows.Request: "request time author scope reason records approvals approved lapsed",
    rows.Finding: "record time identity keyword fingerprint joined unlisted irregularity project "
    "project_name",
    rows.Report: "results author reason misconduct term term_hash",
    rows.Audit: "height hash entries queries term term_hash",
}
checked: set[Any] = set()
steps: list[rows.Step] = []


def check(row: Mapping[str, object], kind: Any, **values: object) -> None:
    """The row and its type have their fields, and perhaps more. The row has these values."""
    fields = set(FIELDS[kind].split())
    assert fields <= set(row) and fields <= kind.__required_keys__, (row, kind)
    assert {name: row[name] for name in values} == values, row
    checked.add(kind)


def reported(stage: str) -> None:
    """The last long call has told `progress` of this stage's end."""
    ends = [step for step in steps if step["stage"] == stage and step["ended"]]
    check(ends[0], rows.Step)
    steps.clear()


@contextmanager
def raises(kind: type[tracedoor.TracedoorError]) -> Iterator[list[Any]]:
    """The list gets the exception."""
    caught: list[Any] = []
    try:
        yield caught
    except kind as error:
        assert isinstance(error.records, list) and isinstance(error.pending, list)
        caught.append(error)
    assert caught, kind


def run(line: str) -> Any:
    options = ["--json", f"--timeout={PATIENCE}"]
    done = subprocess.run([PROGRAM, *line.split(), *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def join() -> None:
    run("ca invite --owner Clinic --out clinic.invitation --home net/node0")
    run("ca invite --user Ada --out ada.invitation --home net/node0")
    joined = tracedoor.join(
        invitation="clinic.invitation", home="clinic", bucket_bits=2, timeout=PATIENCE, proxy=None
    )
    check(joined, rows.Profile, name="Clinic", role="owner")
    os.environ["TRACEDOOR_HOME"] = "ada"
    joined = tracedoor.join(Path("ada.invitation"), timeout=PATIENCE)
    assert tracedoor.Client().whoami() == joined


def scan() -> None:
    letter = tracedoor.scan(
        paths=[Path("letter.txt")], manifest="letters.csv", keywords="post", progress=steps.append
    )
    reported("scanning")
    assert isinstance(letter, tracedoor.Upload)
    check(letter.summary, rows.Summary, added=1)
    assert sorted(letter.documents()[0]["keywords"]) == ["letters", "post"]

    resource = tracedoor.scan(
        "condition.json",
        split=True,
        words=True,
        look_inside=True,
        exclude=["Bleed"],
        encoding="utf-8",
        patient_base="https://clinic.example",
        families=True,
        keywords=["post"],
    )
    check(resource.documents()[0], rows.Scanned, name="condition.json")
    assert "bleed" not in resource.documents()[0]["keywords"]
    assert tracedoor.scan("omop", omop=True).summary["added"] == 1
    assert tracedoor.value_set(path="sensitive.txt") == ["b20"]
    with raises(tracedoor.FileError):
        tracedoor.scan("absent.csv")


def table() -> tracedoor.Upload:
    return tracedoor.scan("rows.csv", columns="code", patient_column="patient", date_column="date")


def facts() -> tracedoor.Upload:
    return tracedoor.scan(
        "events.csv",
        columns=["code"],
        parents="parents.csv",
        facts=True,
        shift_dates=10,
        withhold=["@sensitive.txt", Path("sensitive.txt"), "B20"],
        only_patients=[1, "2"],
        feed="ehr",
        key_column="id",
    )


def upload(owner: tracedoor.Owner, project: str) -> None:
    with raises(tracedoor.InputError):
        owner.upload(table())
    done = owner.upload(upload=table(), pool=True, reindex=True, copies=1, progress=steps.append)
    reported("uploading")
    check(done, rows.Uploaded, added=4, project=None)
    shown = owner.first_facts(upload=facts(), project=project, pool=False)
    done = owner.upload(
        facts(),
        project=project,
        replace=True,
        widen=True,
        new_patients=True,
        force=True,
        code_list=True,
    )
    check(done, rows.Uploaded, added=4, withheld=2, project=project)
    (patient,) = owner.patients(ids=1, project=project, pool=False)
    check(patient, rows.OwnPatient, patient="1", documents=2, opted_out=False)
    assert f"{patient['pseudonym']},female,1958," in shown[0]
    (stored,) = owner.documents(under="Patient/1", source="rows.csv", project=None, pool=True)
    check(stored, rows.Stored, name="rows.csv#row-1.csv")


def search(user: tracedoor.User) -> None:
    question = tracedoor.Question(
        "sepsis",
        ["sepsis", 860975],
        exclude="gout",
        since=2019,
        until=datetime.date(2019, 12, 31),
        owners="Clinic",
        patient_column="patient",
        date_column="date",
        kinds=["other"],
        statuses="done",
    )
    assert question.records == 3
    cohort = user.cohort(
        question=question, project=None, verify=True, partial=False, progress=steps.append
    )
    reported("reading")
    check(cohort.patients[1], rows.Patient, owner="Clinic", patient="Patient/2", documents=1)
    check(cohort.steps[-1], rows.Remainder, count=2, owners={"Clinic": 2})
    assert [row["name"] for row in cohort.undated] == ["rows.csv#row-3.csv"]
    assert [row["name"] for row in cohort.unplaced] == ["rows.csv#row-4.csv"]
    assert cohort.notes and cohort.verified and len(cohort.records) == 3

    found = user.search(
        question="sepsis",
        project=None,
        examine=True,
        verify=False,
        partial=True,
        progress=steps.append,
    )
    reported("searching")
    assert isinstance(found, tracedoor.Found) and found.height > 0
    assert (found.records, len(found.used_records)) == ([], 1)
    assert (found.project, found.readers) == (None, None)
    check(found.documents[0], rows.Document, name="rows.csv#row-1.csv")
    check(found.sightings[0], rows.Sighting, patient="Patient/1", date="2019-05-01")
    content = found.read(document=found.documents[0])
    assert content == b"patient,date,code\n1,2019-05-01,Sepsis\n"
    assert content == found.read(found.sightings[0]) == found.read(found.documents[0]["id"])
    assert found.save(folder="found", progress=steps.append)[0].read_bytes() == content
    assert steps
    steps.clear()

    with raises(tracedoor.QuotaError) as caught:
        user.search(tracedoor.Question([f"word{n}" for n in range(51)]))
    quota = user.quota()
    assert quota and caught[0].left <= 50 and isinstance(caught[0].renews, str)
    check(quota, rows.Quota, limit=50)


def ask(project: str) -> None:
    user = tracedoor.User("ada", keys=Path("keys"), timeout=PATIENCE)
    with raises(tracedoor.RefusedError):
        user.ask("question.json", project=project)
    run(f"project apply {project} --out ada.application --home ada")
    run("project admit Study ada.application --yes --home clinic")

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        (code,) = user.codes(text="K92", project="Study", partial=False)
    assert issubclass(said[0].category, tracedoor.TracedoorWarning)
    check(code, rows.Code, code="K92.2", owners=["Clinic"])

    question = json.loads(Path("question.json").read_text())
    assert user.would_make(question=question, project=project, owners="Clinic", partial=False) == 3
    answer = user.ask(
        question=question,
        project=project,
        owners=["Clinic"],
        patient_column="patient",
        date_column="date",
        events=True,
        verify=True,
        partial=False,
        progress=steps.append,
    )
    reported("searching")
    assert isinstance(answer, tracedoor.Answer) and answer.verified and answer.notes
    (patient,) = answer.patients
    assert {"owner", "patient", "index_date", "sex", "bleed_first"} <= set(patient)
    assert (patient["age"], patient["bleed_count"]) == (63, 1)
    check(answer.events[-1], rows.Event, criterion="bleed", days_from_index=19)
    check(answer.steps[0], rows.Remainder, condition="celecoxib", count=2)
    assert (answer.project, answer.readers) == (project, 1) and answer.height > 0
    assert (len(answer.records), len(answer.used_records)) == (3, 4)
    assert user.ask(Path("question.json"), project=project, events=False).records == []


def trace(owner: tracedoor.Owner, project: str) -> None:
    first = tracedoor.Tracer(home="net/node0", timeout=PATIENCE, proxy=None)
    second = tracedoor.Tracer("net/node1", timeout=PATIENCE)
    assert owner.write_keywords(under="Patient/1", path="keywords.csv")
    wide = first.request(reason="Audit", since="2000-01-01", until="9000-01-01", scope="keyword")
    check(wide, rows.Request, author="node0", approved=False)
    with raises(tracedoor.NotApprovedError):
        first.open(wide)
    assert second.approve(request=wide["request"])["approved"]
    assert first.narrow(wide, reason="Audit", keywords=["asthma"]) is None
    narrow = first.narrow(request=wide, reason="Audit", matching="keywords.csv")
    assert narrow and narrow == second.requests()[-1]
    second.approve(narrow)
    check(first.open(request=narrow, report="report.json")[0], rows.Finding, identity="Ada")
    in_project = first.request(reason="Audit", project=project)["records"]
    assert len(in_project) == 4
    assert first.request(records=in_project[0], reason="Audit", scope="both")["scope"] == "both"

    genesis = "net/genesis.json"
    check(tracedoor.verify_report(report="report.json", genesis=genesis), rows.Report, term=1)
    client = tracedoor.Client(home="ada", timeout=PATIENCE, proxy=None)
    assert client.status()["can_search"]
    height = client.export_ledger(path="ledger.bin", progress=steps.append)
    reported("exporting")
    audit = tracedoor.verify_export(export="ledger.bin", genesis=genesis, progress=steps.append)
    reported("checking")
    check(audit, rows.Audit, height=height, queries=7)
    with raises(tracedoor.VerificationError):
        tracedoor.verify_export("report.json", genesis)


def erase(owner: tracedoor.Owner) -> None:
    assert len(owner.opt_out(patient=2, dry_run=True)) == len(owner.opt_out("2")) == 3
    assert owner.undo_opt_out(patient=2) is True
    assert len(owner.erase(under="sepsis", source="rows.csv", pool=True, dry_run=True)) == 3
    (erased,) = owner.erase(names=["rows.csv#row-1.csv"], project=None, pool=True)
    check(erased, rows.Stored, name="rows.csv#row-1.csv")


def story() -> None:
    join()
    project = run("project create Study --purpose Research --ends 30d --home clinic")["project"]
    run("project contribute Study --home clinic")
    owner = tracedoor.Owner(home="clinic", timeout=PATIENCE, proxy=None)
    user = tracedoor.User(home="ada", keys=True, timeout=PATIENCE, proxy=None)
    upload(owner, project)
    search(user)
    ask(project)
    trace(owner, project)
    erase(owner)
    run("ca revoke Ada --home net/node0")
    with raises(tracedoor.RevokedError):
        user.search("asthma")


def hierarchy() -> None:
    for role in [tracedoor.User, tracedoor.Owner, tracedoor.Tracer]:
        assert issubclass(role, tracedoor.Client)
    for refusal in [tracedoor.RevokedError, tracedoor.NotApprovedError, tracedoor.QuotaError]:
        assert issubclass(refusal, tracedoor.RefusedError)
    assert issubclass(tracedoor.IncompleteError, tracedoor.TracedoorError)
    assert issubclass(tracedoor.InputError, ValueError)
    assert issubclass(tracedoor.TracedoorWarning, UserWarning)


def main() -> None:
    warnings.simplefilter("ignore", tracedoor.TracedoorWarning)
    hierarchy()
    scan()
    try:
        run("testnet up --dir net --nodes 2 --quota 50 --projects allowed")
        story()
    finally:
        run("testnet down --dir net")
    with raises(tracedoor.UnavailableError):
        tracedoor.Owner("clinic", timeout=0.5).documents()
    assert checked == set(FIELDS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(Path(__file__).with_name("inputs"), folder, dirs_exist_ok=True)
        os.chdir(folder)
        main()
