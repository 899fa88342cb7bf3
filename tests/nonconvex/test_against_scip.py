"""SCIP solves the same random models by its own global method."""

import pyscipopt
import pytest
from settings import seeds

import quadcut


def scip_optimum(model, folder):
    """None if the model is infeasible."""
    path = str(folder / "model.nl")
    model.write(path)
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(path)
    scip.setParams({"limits/gap": 1e-5, "limits/absgap": 1e-6, "nlp/disable": True})
    scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit", "infeasible")
    return scip.getObjVal() if scip.getNSols() else None


def assert_agrees(model, method, folder):
    expected = scip_optimum(model, folder)
    result = quadcut.solve(model, method, threads=1, master="highs")
    if expected is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal", result.reason
    tolerance = 2e-4 * abs(expected) + 3e-5
    assert result.objective == pytest.approx(expected, abs=tolerance)
    sense = int(model.goal.sense)
    bounds = [step.bound for step in result.history if step.bound is not None]
    assert all(sense * (bound - expected) <= 0.2 * tolerance for bound in [*bounds, result.bound])


@pytest.mark.parametrize("seed", seeds(30))
def test_auto_agrees_with_scip(seed, random_model, tmp_path):
    assert_agrees(random_model(seed), "auto", tmp_path)


@pytest.mark.parametrize("seed", range(200, 215))
@pytest.mark.parametrize("method", ["MDT", "PCM"])
def test_refinement_agrees_with_scip(method, seed, random_model, tmp_path):
    assert_agrees(random_model(seed), method, tmp_path)
