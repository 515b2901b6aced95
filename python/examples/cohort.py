"""Patients with type 2 diabetes, on metformin and without kidney disease, since 2020."""

import pandas as pd

import tracedoor

question = tracedoor.Question("E11*", ["860975", "A10BA02"], exclude="N18*", since=2020)
print(f"This makes {question.records} records on the ledger.")

found = tracedoor.User().cohort(question)
print(pd.DataFrame(found.steps), *found.notes, sep="\n")

matches = pd.DataFrame(found.sightings, columns=["owner", "patient", "date", "name", "id"])
patients = matches.groupby(["owner", "patient"])["date"].agg(["min", "max", "count"])
print(patients)
