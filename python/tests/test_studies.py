"""Releasing facts, and asking a study's question of them."""

import datetime
import json
import runpy
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import pytest
from conftest import PATIENCE, Net

import tracedoor
from tracedoor import rows

EXPORT = """id,patient,name,date,code,value,unit
a,p1,Ann Alder,2020-03-01,718-7,9.5,g/dL
b,p1,Ann Alder,2020-04-01,B20,,
c,p2,Bo Birch,2020-05-01,718-7,14,g/dL
d,p3,Cy Cedar,2020-06-01,718-7,8,g/dL
"""


def test_the_example_goes_from_made_up_tables_to_data_frames(
    net: Net, monkeypatch: pytest.MonkeyPatch
) -> None:
    homes = [str(net.join("owner", "rheumatology")), str(net.join("user", "celia"))]
    monkeypatch.setattr(sys, "argv", ["celecoxib.py", *homes])
    made = runpy.run_path(str(Path(__file__).parents[1] / "examples/celecoxib.py"))
    days = [n % 61 for n in range(4, 201, 4) if n % 61 <= 30]
    answer, events = made["answer"], made["events"]
    assert [step["owners"]["rheumatology"] for step in answer.steps] == [200, len(days)]
    assert sorted(events[events["criterion"] == "bleed"]["days_from_index"]) == sorted(days)
    assert list(made["patients"])[-3:] == ["age", "bleed_count", "bleed_first"]
    assert set(answer.events[0]) == rows.Event.__required_keys__
    assert set(answer.steps[0]) == rows.Remainder.__required_keys__
    again = made["in_a_week"]
    assert len(again.patients) == sum(day <= 7 for day in days)
    assert (again.records, set(again.used_records)) == ([], set(answer.records))


def test_an_owner_feeds_facts_within_limits_and_honours_an_opt_out(
    net: Net, tmp_path: Path
) -> None:
    owner = net.owner("lab")
    user = tracedoor.User(net.join("user", "lena"), keys=tmp_path / "keys", timeout=PATIENCE)
    export = tmp_path / "results.csv"
    export.write_text(EXPORT)

    def scan(**limits: Any) -> tracedoor.Upload:
        table: dict[str, Any] = {"columns": "code", "patient_column": "patient"}
        return tracedoor.scan(export, facts=True, feed="lab", key_column="id", **table, **limits)

    sensitive = tmp_path / "sensitive.txt"
    sensitive.write_text("B20\n")
    with pytest.raises(tracedoor.InputError, match="is a file"):
        scan(withhold=str(sensitive))
    with pytest.warns(tracedoor.TracedoorWarning, match='listed patient: "p9"'):
        summary = scan(withhold=[sensitive], only_patients=["p1", "p9"]).summary
    assert (summary["left_out"]["withheld_code"], summary["unmatched_patients"]) == (1, ["p9"])

    limits = {"withhold": f"@{sensitive}", "only_patients": ["p1", "p2"]}
    shown = owner.first_facts(scan(**limits))
    done = owner.upload(scan(**limits))
    assert (done["added"], done["withheld"]) == (2, 2)
    (ann,) = owner.patients("p1")
    assert set(ann) == rows.OwnPatient.__required_keys__
    assert f"{ann['pseudonym']}," in shown[0] and "Alder" not in "".join(shown)
    with pytest.raises(tracedoor.InputError, match="widen=True"):
        owner.upload(scan())

    with pytest.warns(tracedoor.TracedoorWarning, match="clinic"):
        (code,) = user.codes("718")
    assert set(code) == rows.Code.__required_keys__
    assert (code["code"], code["owners"]) == ("718-7", ["lab"])

    since = datetime.date(2020, 1, 1)
    low = {"index": {"codes": pd.Series(["718-7"]), "since": since, "value": {"max": 10.0}}}
    assert user.would_make(low, owners="lab") == 1
    answer = user.ask(low, owners="lab")
    assert [row["patient"] for row in answer.patients] == [f"Patient/{ann['pseudonym']}"]
    assert [row["numeric_value"] for row in answer.events] == [9.5]

    assert len(owner.opt_out("p1", dry_run=True)) == len(owner.opt_out("Patient/p1")) == 1
    assert owner.upload(scan(**limits))["opted_out"] > 0
    file = tmp_path / "any.json"
    file.write_text(json.dumps({"index": {"codes": ["718-7"]}}))
    left = user.ask(file, owners="lab", events=False)
    assert ([row["index_date"] for row in left.patients], left.records) == (["2020-05-01"], [])
    with pytest.raises(tracedoor.InputError, match="events=False"):
        _ = left.events

    assert owner.undo_opt_out("p1") and not owner.undo_opt_out("p1")
    assert owner.upload(scan(), widen=True)["added"] == 3


def test_a_wrong_question_is_refused_before_any_record(net: Net, tmp_path: Path) -> None:
    user = net.user("wim")
    endless: list[object] = []
    endless.append(endless)
    wrong: list[tuple[Any, str]] = [
        ({"index": {"codes": ["E11"], "day": [0, 1]}}, "index.day"),
        ({"index": {"codes": [250.0]}}, r"index.codes\[0\]"),
        ({"index": {"codes": endless}}, "nested too deeply"),
        ({"index": {"codes": "E11", "value": {"min": float("nan")}}}, "index.value.min"),
        (tracedoor.Question("E11"), "expected a dictionary"),
    ]
    for question, message in wrong:
        with pytest.raises(tracedoor.InputError, match=message):
            user.ask(question)
    with pytest.raises(tracedoor.FileError, match="absent.json"):
        user.ask(tmp_path / "absent.json")
    quota = user.quota()
    assert quota is not None and quota["left"] == quota["limit"]
