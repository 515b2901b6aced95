"""Searching in a project."""

import json

import pytest
from conftest import Net

import tracedoor


def test_only_a_reader_finds_a_projects_documents(net: Net) -> None:
    net.join("owner", "registry")
    steward = "--home=registry"
    made = net.run("project", "create", "Gout", "--purpose=Study", "--ends=30d", "--json", steward)
    project = json.loads(made)["project"]
    net.run("project", "contribute", project, steward)
    (net.folder / "gout.txt").write_text("A swollen toe.")
    net.run("upload", "gout.txt", "--keyword=podagra", f"--project={project}", steward)

    user = net.user("rita")
    with pytest.raises(tracedoor.RefusedError, match="not a reader"):
        user.search("podagra", project=project)
    with pytest.raises(tracedoor.InputError, match="no project"):
        user.cohort("podagra", project="0" * 64)
    quota = user.quota()
    assert quota and quota["left"] == quota["limit"]

    net.run("project", "apply", project, "--out=rita.application", "--home=rita")
    net.run("project", "admit", project, "rita.application", "--yes", steward)
    with pytest.warns(tracedoor.TracedoorWarning, match="only 1 reader"):
        found = user.search("podagra", project="Gout")
    assert (found.project, found.readers) == (project, 1)
    assert [found.read(document) for document in found.documents] == [b"A swollen toe."]

    in_pool = user.search("podagra")
    assert (in_pool.documents, in_pool.project, in_pool.readers) == ([], None, None)
    assert "To search a project, give `project`." in in_pool.notes[-1]
