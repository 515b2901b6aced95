"""Each role's work, against a real network."""

import datetime
import json
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pytest
from conftest import Net

import tracedoor
from tracedoor import Question, rows


def test_a_cohort_goes_into_a_data_frame(net: Net, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("TRACEDOOR_HOME", str(net.join("user", "ada")))
    question = Question("E11*", ["860975", "A10BA02"], exclude="N18*", since=2020)
    found = tracedoor.User().cohort(question)
    dates = pd.DataFrame(found.sightings).groupby(["owner", "patient"])["date"]
    first_and_last = {"min": "2021-05-01", "max": "2022-06-01"}
    assert dates.agg(["min", "max"]).to_dict("index") == {("clinic", "Patient/1"): first_and_last}
    assert [step["count"] for step in found.steps] == [3, 2, 1]
    assert found.patients == [{"owner": "clinic", "patient": "Patient/1", "documents": 2}]
    assert b"4,,E11.9" in found.read(found.undated[0])
    assert "With no date that can be told, and left out: 1 document." in found.notes[0]
    assert set(found.sightings[0]) == rows.Sighting.__required_keys__


def test_a_user_reads_and_saves_what_it_finds_until_its_quota_is_spent(
    net: Net, tmp_path: Path
) -> None:
    user = net.user("bo")
    steps: list[rows.Step] = []
    found = user.search(860975, verify=True, progress=steps.append)
    assert steps[-1] == {"stage": "searching", "done": 2, "total": 2, "ended": True}
    assert found.verified and repr(found) == "<Found 2 documents>"
    frame = pd.DataFrame(found.documents)
    assert set(frame.columns) == rows.Document.__required_keys__
    contents = [found.read(document) for document in frame["id"]]
    assert all(b"Metformin" in content for content in contents)
    assert [path.read_bytes() for path in found.save(tmp_path, progress=steps.append)] == contents
    assert (steps[-1]["stage"], steps[-1]["done"]) == ("downloading", frame["size"].sum())
    assert len(user.search(Question("E11*", until=datetime.date(2021, 5, 1))).documents) == 2

    with pytest.raises(tracedoor.QuotaError) as refused:
        user.search(Question(range(9)))
    quota = user.quota()
    assert quota and quota["limit"] == 8 and refused.value.left < 9
    net.run("ca", "revoke", "bo", "--home=net/node0")
    with pytest.raises(tracedoor.RevokedError):
        user.search("E11*")


def test_a_search_that_does_not_finish_names_its_records(net: Net) -> None:
    user = net.user("eve")

    def stop(error: BaseException) -> Callable[[rows.Step], None]:
        def after_the_record(step: rows.Step) -> None:
            if step["done"] > 0:
                raise error

        return after_the_record

    with pytest.raises(tracedoor.InputError, match="put 1 record on the ledger") as failed:
        user.search("gout", progress=stop(tracedoor.InputError("stopped")))
    (record,) = failed.value.records
    assert record in str(failed.value) and failed.value.pending == []
    net.run("ledger", "show", record, "--home=eve")
    with pytest.warns(tracedoor.TracedoorWarning, match="put 1 record on the ledger"):
        with pytest.raises(KeyboardInterrupt):
            user.search("gout", progress=stop(KeyboardInterrupt()))


def test_an_owner_previews_uploads_replaces_and_erases(net: Net, tmp_path: Path) -> None:
    owner, table = net.owner("west"), tmp_path / "west.csv"
    table.write_text("code\ngout\nflu\nmumps\n")
    upload = tracedoor.scan([table], columns=["code"])
    assert [row["keywords"] for row in upload.documents()] == [["gout"], ["flu"], ["mumps"]]
    assert set(upload.summary) == rows.Summary.__required_keys__
    assert set(owner.upload(upload)) == rows.Uploaded.__required_keys__
    with pytest.raises(tracedoor.InputError, match="call scan again"):
        owner.upload(upload)
    table.write_text("code\ngout\nflu\n")
    assert owner.upload(tracedoor.scan(table, columns="code"), replace=True)["erased"] == 1
    assert owner.erase(under="flu", dry_run=True) == owner.documents(under="flu")
    with pytest.raises(tracedoor.InputError, match="empty"):
        owner.erase([], source=table)
    with pytest.raises(tracedoor.InputError):
        owner.erase()
    assert set(owner.erase(under="flu")[0]) == rows.Stored.__required_keys__
    assert [row["keywords"] for row in owner.documents()] == [["gout"]]


def test_tracers_find_a_patients_readers_and_anyone_checks_that(net: Net, tmp_path: Path) -> None:
    records = net.user("cy").search(Question(["N18.3", "asthma"])).records
    keywords, report, export = (tmp_path / name for name in ["k.csv", "report.json", "ledger"])
    tracedoor.Owner(net.folder / "clinic").write_keywords("Patient/2", keywords)
    first, second = net.tracer(0), net.tracer(1)
    wide = first.request(records, reason="Review", scope="keyword")
    with pytest.raises(tracedoor.NotApprovedError):
        first.open(wide)
    assert second.approve(wide["request"][:8])["approved"]
    with pytest.warns(tracedoor.TracedoorWarning, match="was made from ids"):
        narrow = first.narrow(wide, matching=keywords, reason="Matches")
    assert narrow and narrow == second.requests()[-1]
    second.approve(narrow)
    readers = first.open(narrow, report=report)
    assert [(row["identity"], row["record"]) for row in readers] == [("cy", records[0])]
    verified = tracedoor.verify_report(report, net.genesis)
    assert verified["results"] == readers

    height = first.export_ledger(export)
    audit = tracedoor.verify_export(export, net.genesis)
    assert audit["height"] == height and first.status()["can_search"]
    for row, kind in [
        (wide, rows.Request),
        (readers[0], rows.Finding),
        (verified, rows.Report),
        (audit, rows.Audit),
        (first.whoami(), rows.Profile),
    ]:
        assert set(row) == kind.__required_keys__

    forged = json.loads(report.read_text())
    forged["results"][0]["identity"] = "ada"
    report.write_text(json.dumps(forged))
    export.write_bytes(export.read_bytes()[:-1])
    with pytest.raises(tracedoor.VerificationError):
        tracedoor.verify_report(report, net.genesis)
    with pytest.raises(tracedoor.VerificationError):
        tracedoor.verify_export(export, net.genesis)
    with pytest.raises(tracedoor.FileError):
        tracedoor.verify_export(tmp_path / "missing", net.genesis)
