"""The progress bar of a bootstrap."""

import sys

import pytest

import saepipe as sp
from saepipe import _resampling


@pytest.mark.parametrize("watched", [True, False])
def test_progress_shows_only_on_a_terminal(survey, monkeypatch, capsys, watched):
    monkeypatch.setattr(_resampling, "PROGRESS_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    sp.direct("income", survey, "district", var=True)
    assert ("left" in capsys.readouterr().err) == watched


def test_progress_shows_in_a_notebook(survey, monkeypatch, capsys):
    monkeypatch.setattr(_resampling, "PROGRESS_DELAY", 0)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    sp.direct("income", survey, "district", var=True)
    assert "left" in capsys.readouterr().err
