"""Bad arguments, Ctrl-C, threads and forks."""

import os
import pickle
import signal
import socket
import threading
from pathlib import Path
from typing import Any

import pandas as pd
import pytest
from conftest import PATIENCE, Net

import tracedoor
from tracedoor import Question


@pytest.mark.parametrize(
    ("groups", "options", "message"),
    [
        ([], {}, "needs a keyword"),
        ([[]], {}, "needs a keyword"),
        ([250.0], {}, "not float"),
        (["gout"], {"exclude": pd.DataFrame({"code": ["flu"]})}, "not DataFrame"),
        (["gout"], {"owners": []}, "empty"),
        ([b"gout"], {}, "not bytes"),
        (["gout"], {"since": "03/04/2020"}, "since: "),
        (["gout"], {"since": 2021, "until": 2020}, "swap them"),
    ],
)
def test_a_bad_question_is_refused_before_anything_is_sent(
    groups: Any, options: Any, message: str
) -> None:
    with pytest.raises(tracedoor.InputError, match=message):
        Question(*groups, **options)


def test_a_question_counts_distinct_keywords_and_doubts_wildcards(tmp_path: Path) -> None:
    codes = tmp_path / "codes.csv"
    codes.write_text("Code;Display\r\nE11;a\r\nE10;b\r\n", encoding="utf-16")
    assert Question(tracedoor.value_set(codes), "e11", exclude="gout").records == 3
    with pytest.warns(tracedoor.TracedoorWarning, match="wildcard"):
        Question("diab*")


def test_a_wrong_home_is_refused_and_errors_survive_pickling(net: Net) -> None:
    with pytest.raises(tracedoor.FileError, match="needs the home of"):
        tracedoor.User(net.folder / "clinic")
    copy = pickle.loads(pickle.dumps(tracedoor.QuotaError("spent", 1, "tomorrow")))
    assert (str(copy), copy.left) == ("spent", 1)


def test_a_wait_frees_other_threads_obeys_ctrl_c_and_uses_the_proxy(
    net: Net, monkeypatch: pytest.MonkeyPatch
) -> None:
    home = net.join("user", "dee")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(PATIENCE)
        monkeypatch.setenv("TRACEDOOR_PROXY", f"socks5://127.0.0.1:{silent.getsockname()[1]}")
        user, held = tracedoor.User(home, timeout=10 * PATIENCE), []

        def interrupt() -> None:
            held.append(silent.accept()[0])
            os.kill(os.getpid(), signal.SIGINT)

        earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            user.search("gout")
        signal.signal(signal.SIGINT, earlier)
        held[0].close()
    with pytest.raises(tracedoor.UnavailableError, match="not reachable"):
        user.search("gout")


def test_an_exception_from_a_callback_ends_the_call(tmp_path: Path) -> None:
    (tmp_path / "note.txt").write_text("text")
    with pytest.raises(tracedoor.InputError, match="progress"):
        tracedoor.scan(tmp_path, progress=True)  # type: ignore[arg-type]
    with pytest.raises(ZeroDivisionError):
        tracedoor.scan(tmp_path, keywords="note", progress=lambda step: 1 / 0)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fork_is_refused_and_does_not_hang(net: Net) -> None:
    client = tracedoor.Client(net.folder / "clinic")
    child = os.fork()
    if child == 0:
        try:
            client.status()
        except RuntimeError:
            os._exit(7)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
