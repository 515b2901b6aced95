"""Uploading to a project."""

import json
from pathlib import Path

import pytest
from conftest import Net

import tracedoor


def test_a_contributor_names_a_project_or_the_pool(net: Net, tmp_path: Path) -> None:
    owner, home = net.owner("east"), "--home=east"
    made = net.run("project", "create", "Croup", "--purpose=Study", "--ends=30d", "--json", home)
    project = json.loads(made)["project"]
    net.run("project", "contribute", project, home)
    table = tmp_path / "east.csv"
    table.write_text("patient,code\ne1,croup\ne2,croup\n")

    def scan() -> tracedoor.Upload:
        return tracedoor.scan(table, columns="code", patient_column="patient")

    with pytest.raises(tracedoor.InputError, match="pool=True"):
        owner.upload(scan())
    with pytest.raises(tracedoor.InputError, match="not both"):
        owner.upload(scan(), project=project, pool=True)
    assert owner.upload(scan(), project="Croup")["project"] == project
    assert owner.upload(scan(), pool=True)["project"] is None

    assert [row["project"] for row in owner.erase(under="Patient/e1")] == [None, project]
    assert len(owner.erase(source=table, pool=True)) == 1
    assert [row["project"] for row in owner.documents()] == [project]
    assert owner.documents(pool=True) == []
