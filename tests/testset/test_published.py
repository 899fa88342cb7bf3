"""Each builder against MINLPLib's file of the same name, both read by CasADi."""

import gzip

import casadi
import numpy as np
import pytest
from support import instance, needs_shared

from quadcut import testset

NOT_IN_MINLPLIB = {"examples", "mdt", "water", "pooling"}
NAMES = [name for family in testset.families() if family not in NOT_IN_MINLPLIB for name in testset.names(family)]


def sizes(path):
    """Variables, rows, equations and discrete variables, from the header."""
    header = [line.split("#")[0].split() for line in path.read_text().splitlines()[:10]]
    return int(header[1][0]), int(header[1][1]), int(header[1][4]), sum(map(int, header[6]))


def squash(values):
    return np.arcsinh(np.clip(np.array(values, dtype=float).ravel(), -1e9, 1e9))


def fingerprint(path):
    """Numbers that depend on every coefficient, side and bound, but not on the order of variables and rows.

    Each round moves every variable to a value made from its bounds and from the slopes and slacks of its rows.
    """
    nlp = casadi.NlpBuilder()
    nlp.import_nl(str(path))
    x = casadi.vertcat(*nlp.x)
    symbols = casadi.SX.sym("x", x.numel())
    cost, rows = casadi.Function("rows", [x], [nlp.f, casadi.vertcat(*nlp.g)])(symbols)
    slacks = [
        sign * (side[finite] - rows[finite, 0])
        for sign, side in ((1, np.array(nlp.g_ub)), (-1, np.array(nlp.g_lb)))
        if (finite := np.flatnonzero(np.isfinite(side)).tolist())
    ]
    functions = casadi.vertcat(cost, *slacks)
    evaluate = casadi.Function("evaluate", [symbols], [functions, casadi.jacobian(functions, symbols)])
    own = squash(nlp.x_lb) + 0.7 * squash(nlp.x_ub)
    point = 0.6 + 0.3 * np.sin(own)
    for _ in range(3):
        values, jacobian = evaluate(point)
        slopes = jacobian.sparse()
        slopes.data = squash(slopes.data) + 0.3 * np.abs(squash(slopes.data))
        point = 0.6 + 0.3 * np.sin(own + 0.1 * slopes.T @ np.cos(squash(values)))
    return np.concatenate([np.sort(point), np.sort(squash(values))])


@needs_shared
@pytest.mark.parametrize("name", NAMES)
def test_builder_gives_the_published_model(name, tmp_path):
    ours, theirs = tmp_path / "ours.nl", tmp_path / "theirs.nl"
    testset.load(name).write(str(ours), io_options={"linear_presolve": False})
    theirs.write_bytes(gzip.decompress(instance(name).read_bytes()))

    assert sizes(ours) == sizes(theirs)
    np.testing.assert_allclose(fingerprint(ours), fingerprint(theirs), rtol=0, atol=1e-8, equal_nan=False)
