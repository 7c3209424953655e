"""Stepwise selection of an area-level model's terms."""

import numpy as np
import pytest
from helpers import fh

import saepipe as sp


def test_step_moves_categorical_terms_whole_and_keeps_its_trace(areas, tmp_path):
    areas["kind"], areas["noise"] = np.resize(list("abc"), 64), np.resize(list("pqrs"), 64)
    areas["y"] += 4 * (areas["kind"] == "b")
    fh(areas, "y ~ x3", method="ml").save(tmp_path)
    scope, full = (
        "~ x1 + x2 + x3 + kind + noise",
        fh(areas, "y ~ x1 + x2 + x3 + kind + noise", method="ml", B_criteria=30),
    )
    both, backward = sp.step(sp.load(tmp_path), "BIC", "both", scope), sp.step(full, "KICb2")
    assert (
        set(both.settings["fixed"].split())
        == set(backward.settings["fixed"].split())
        == {"y", "~", "+", "x1", "x2", "kind"}
    )
    trace = both.tables["step"]
    assert trace.loc[trace["change"] == "+ noise", "df"].eq(3).all()
    assert trace.loc[trace["chosen"], "BIC"].iloc[-1] == pytest.approx(both.statistics["BIC"])
    assert "Stepwise selection" in both.summary()
    assert "x3" in sp.step(sp.load(tmp_path), "BIC", "forward", scope).coefficients.index
    assert "x3" in sp.step(full, "BIC", scope={"lower": ["x3"]}).coefficients.index
    assert "- x1" not in set(sp.step(fh(areas, "y ~ x1 * x2", method="ml")).tables["step"].query("step == 1")["change"])


def test_step_tells_n_from_capital_n_and_reads_a_dot_as_the_model(areas):
    assert list(sp.step(fh(areas.assign(N=areas["x2"]), "y ~ x1 + N + n", method="ml")).coefficients.index) == [
        "Intercept",
        "x1",
        "N",
    ]
    tried = sp.step(fh(areas, method="ml"), direction="forward", scope="~ .^2").tables["step"]["change"]
    assert set(tried) == {"<none>", "+ x1:x2"}
