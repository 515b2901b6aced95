"""Who had a gastrointestinal bleed within 30 days of a first prescription of celecoxib?

An owner makes up 200 patients in the OMOP model and releases them to the pool as facts, so run this
on a testnet. A user then asks the question. Give the two homes: celecoxib.py OWNER USER
"""

import datetime
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import tracedoor

CELECOXIB = 1118084
BLEED = 192671
FEMALE = 8532
MALE = 8507


def make_up_tables(folder: Path) -> None:
    """Every patient is prescribed the drug, and every fourth bleeds up to 60 days later."""
    people, drugs, bleeds = [], [], []
    for n in range(1, 201):
        start = datetime.date(2015, 1, 1) + datetime.timedelta(days=11 * n)
        people.append((n, MALE if n % 3 == 0 else FEMALE, 1940 + n % 40))
        drugs.append((n, n, CELECOXIB, start))
        if n % 4 == 0:
            bleeds.append((n, n, BLEED, start + datetime.timedelta(days=n % 61)))
    concepts = [
        (CELECOXIB, "celecoxib", "Drug", "RxNorm", "140587"),
        (BLEED, "Gastrointestinal hemorrhage", "Condition", "SNOMED", "74474003"),
    ]

    def write(table: str, columns: str, rows: Sequence[tuple[object, ...]]) -> None:
        frame = pd.DataFrame(list(rows), columns=columns.split())
        frame.to_csv(folder / f"{table}.csv", index=False)

    write("PERSON", "person_id gender_concept_id year_of_birth", people)
    write("CONCEPT", "concept_id concept_name domain_id vocabulary_id concept_code", concepts)
    write(
        "DRUG_EXPOSURE",
        "drug_exposure_id person_id drug_concept_id drug_exposure_start_date",
        drugs,
    )
    write(
        "CONDITION_OCCURRENCE",
        "condition_occurrence_id person_id condition_concept_id condition_start_date",
        bleeds,
    )


owner = tracedoor.Owner(sys.argv[1])
with tempfile.TemporaryDirectory() as tables:
    make_up_tables(Path(tables))
    owner.upload(tracedoor.scan(tables, omop=True, facts=True), pool=True)

user = tracedoor.User(sys.argv[2], keys=True)
bleed = {"name": "bleed", "codes": [BLEED], "days": [0, 30]}
question = {"index": {"codes": [CELECOXIB]}, "require": [bleed]}
answer = user.ask(question)
patients = pd.DataFrame(answer.patients)
events = pd.DataFrame(answer.events)
print(pd.DataFrame(answer.steps), patients.groupby("sex")["age"].describe(), sep="\n\n")
days = events[events["criterion"] == "bleed"]["days_from_index"]
print(f"\nHalf of the bleeds came within {days.median():.0f} days.")

bleed["days"] = [0, 7]
in_a_week = user.ask(question)
print(f"Within a week: {len(in_a_week.patients)} patients, and {len(in_a_week.records)} records.")
