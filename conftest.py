"""The examples in docstrings run in an empty folder, since some of them write a file."""

import pytest


@pytest.fixture(autouse=True)
def examples_run_elsewhere(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
