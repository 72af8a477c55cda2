import bz2
import hashlib
import http.server
import json
import os
import threading
from pathlib import Path

import pytest
from conftest import write

import hsbench
from hsbench.cli._main import main
from hsbench.data import _download
from hsbench.data._named import NAMED

CONTENT = b"1 1:1\n-1 1:2\n"


@pytest.fixture
def answers(monkeypatch, capsys):
    """What a loopback server answers to the next requests: a status, or bytes. a9a and w8a are to be CONTENT."""
    queue = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = queue.pop(0)
            self.send_response(answer if isinstance(answer, int) else 200)
            self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            self.wfile.write(CONTENT if isinstance(answer, int) else answer)

        def log_message(self, *_):
            pass

    for name in ("a9a", "w8a"):
        monkeypatch.setitem(NAMED, name, NAMED[name]._replace(checksum=f"md5:{hashlib.md5(CONTENT).hexdigest()}"))
    monkeypatch.setattr(_download, "PAUSES", (0, 0))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        for name, value in {"HSBENCH_DATA": "data", "no_proxy": "127.0.0.1"}.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("HSBENCH_MIRROR", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield queue
        server.shutdown()
    assert not queue


def files():
    return sorted(path.name for path in Path("data").glob("*"))


def test_a_missing_set_names_its_command_which_gets_it_for_all_to_read(answers, capsys):
    with pytest.raises(hsbench.InputError, match="`hsbench data fetch a9a`"):
        hsbench.load_problem("classification:data=a9a")
    answers += [CONTENT, 503, CONTENT[:4], CONTENT]
    before = os.umask(0o022)
    assert main(["data", "fetch", "a9a", "w8a"]) == main(["data", "fetch", "a9a"]) == 0
    os.umask(before)
    assert (files(), Path("data/a9a").stat().st_mode & 0o777) == (["a9a", "w8a"], 0o644)
    assert len(hsbench.load_problem("classification:data=a9a").x0) == 2
    capsys.readouterr()
    main(["data", "list", "--json"])
    assert [entry["name"] for entry in json.loads(capsys.readouterr().out) if entry["path"]] == ["a9a", "w8a"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([404], "404 Not Found"),
        ([b"<p>Log in</p>"], "a web page"),
        ([503] * 3, "503 .* in 3 tries"),
        ([CONTENT[::-1]], "wrong checksum"),
    ],
)
def test_each_failure_is_named_and_leaves_nothing(answers, given, words):
    answers += given
    with pytest.raises(hsbench.InputError, match=words):
        _download.fetch("a9a", lambda *_: None)
    assert files() == []


def test_a_broken_proxy_is_no_wrong_checksum(answers, monkeypatch, capsys):
    for name, value in {"no_proxy": "", "NO_PROXY": "", "http_proxy": "http://"}.items():
        monkeypatch.setenv(name, value)
    assert main(["data", "fetch", "a9a"]) == 2
    assert "the proxy does not work" in capsys.readouterr().err


def test_a_compressed_copy_counts_and_a_wrong_one_is_kept_aside(answers):
    write("data/w8a", "mine")
    Path("data/a9a.bz2").write_bytes(bz2.compress(CONTENT))
    answers += [CONTENT]
    assert main(["data", "fetch", "a9a", "w8a"]) == 0
    assert (files(), Path("data/w8a.old").read_text()) == (["a9a.bz2", "w8a", "w8a.old"], "mine")


def test_a_set_with_no_published_checksum_is_kept_whatever_it_is(answers, capsys):
    answers += [CONTENT]
    assert (main(["data", "fetch", "a1a"]), files()) == (0, ["a1a"])
    assert "differs from the copy" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a9a", "w8a", "mushrooms", "heart_scale", "sonar_scale", "news20", "covtype"])
def test_the_checksums_are_those_of_the_real_files(name, data):
    data()
    assert _download._is_sound(_download.copy_of(name, _download.data_folder()), NAMED[name])
