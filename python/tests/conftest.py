"""A real network, run by the command that $TRACEDOOR names."""

import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pytest

import tracedoor

PATIENCE = 120
TABLE = """patient,start,code,description
1,2021-05-01,E11.9,Type 2 diabetes
1,2022-06-01,860975,Metformin
2,2021-05-01,E11.65,Type 2 diabetes
2,2021-07-01,860975,Metformin
2,2023-01-01,N18.3,Kidney disease
3,2024-01-01,E11.9,Type 2 diabetes
4,,E11.9,Type 2 diabetes
"""


class Net:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.genesis = folder / "net/genesis.json"

    def run(self, *arguments: str) -> bytes:
        command = [os.environ.get("TRACEDOOR", "tracedoor"), *arguments]
        return subprocess.check_output([*command, f"--timeout={PATIENCE}"], cwd=self.folder)

    def join(self, role: str, name: str) -> Path:
        self.run("ca", "invite", f"--{role}={name}", f"--out={name}.invitation", "--home=net/node0")
        home = self.folder / name
        profile = tracedoor.join(self.folder / f"{name}.invitation", home, timeout=PATIENCE)
        assert (profile["name"], profile["role"]) == (name, role)
        return home

    def user(self, name: str) -> tracedoor.User:
        return tracedoor.User(self.join("user", name), timeout=PATIENCE)

    def owner(self, name: str) -> tracedoor.Owner:
        return tracedoor.Owner(self.join("owner", name), timeout=PATIENCE)

    def tracer(self, node: int) -> tracedoor.Tracer:
        return tracedoor.Tracer(self.folder / f"net/node{node}", timeout=PATIENCE)


@pytest.fixture(scope="session")
def net(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Net]:
    """Its quota is 8, it allows projects, and the owner `clinic` has uploaded TABLE."""
    net = Net(tmp_path_factory.mktemp("net"))
    net.run("testnet", "up", "--dir=net", "--quota=8", "--projects=allowed")
    try:
        table = net.folder / "table.csv"
        table.write_text(TABLE)
        upload = tracedoor.scan(table, columns="code", patient_column="patient", families=True)
        assert net.owner("clinic").upload(upload, copies=2)["added"] == 7
        yield net
    finally:
        net.run("testnet", "down", "--dir=net")
