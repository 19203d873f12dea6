"""Matrix elements stay exact where operators share channels and states share a span."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spin_chains import Chain, full_matrix, noise, unit_vector

from lognmps_solver._tensors import mpo, overlaps
from lognmps_solver._tensors.tensor import kernel


def related_operators(chain):
    """Operators that are not Hermitian and lower the charge, with terms in common in any proportion."""
    alphabet = [np.eye(3), np.eye(3, k=-1), np.diag(noise(chain.rng, 3, chain.dtype)), np.eye(3, k=1)]
    words = [[1, 0, 0, 0, 0], [1, 2, 0, 2, 0], [0, 1, 3, 0, 1], [2, 0, 0, 0, 1], [1, 1, 0, 3, 0]]
    choices = [[0], [0], [0, 1], [1, 2], [2, 3, 4], [0, 1, 2, 3, 4], [3]]
    return [
        mpo.from_products(
            chain.sites,
            alphabet,
            [(noise(chain.rng, (), chain.dtype), words[k]) for k in chosen],
            chain.dtype,
        )
        for chosen in choices
    ]


def family(chain, state, weights):
    """Nine states on the same arms, whose centres have directions of these weights."""
    directions = noise(chain.rng, (len(weights), state.center.data.size), chain.dtype)
    return [
        state.with_center(row)
        for row in noise(chain.rng, (9, len(weights)), chain.dtype) * weights @ directions
    ]


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("symmetry", ["none", "one"])
@pytest.mark.parametrize("center", [0, 2, 4])
@pytest.mark.parametrize("narrow", ["bras", "kets"])
def test_related_operators_between_related_states(monkeypatch, dtype, symmetry, center, narrow):
    monkeypatch.setattr(overlaps, "_WORTH_A_SPAN", 0)
    chain = Chain(symmetry, 5, dtype)
    operators = related_operators(chain)
    bras, kets = (
        family(
            chain, chain.mps(chain.vector(pattern), center), [1, 1e-6, 1e-11] if narrow == name else [1] * 7
        )
        for name, pattern in (("bras", [1, 1, 2, 1, 1]), ("kets", [1] * 5))
    )
    left, right = (np.array([unit_vector(state) for state in states]) for states in (bras, kets))
    expected = np.array([np.diag(left.conj() @ full_matrix(each) @ right.T) for each in operators])
    assert np.abs(expected).min() > 1e-5
    assert_allclose(overlaps.matrix_elements(operators, bras, kets), expected, rtol=0, atol=1e-13)


def test_a_span_keeps_all_but_rounding():
    rng = np.random.default_rng(0)
    centers = rng.normal(size=(12, 4)) * [1, 1e-4, 1e-8, 1e-12] @ rng.normal(size=(4, 3000)) / 60
    weights, basis = overlaps._span(centers)
    assert len(basis) == 4
    assert np.linalg.norm(weights @ basis - centers) < 1e-14


def test_operators_that_nearly_agree_stay_apart():
    chain = Chain("none", 3)
    state = chain.mps(chain.vector(), 2)
    rest = [np.eye(3)[None, None]] * 2
    operators = [mpo.Mpo([np.diag([1, 2, x])[None, None], *rest], float) for x in (3, 3 + 1e-11, 0)]
    operators.append(mpo.Mpo([np.zeros((1, 1, 3, 3)), *rest], float))
    vector = unit_vector(state)
    expected = [[vector @ full_matrix(each) @ vector] for each in operators]
    assert_allclose(overlaps.matrix_elements(operators, [state], [state]), expected, rtol=1e-14)


def test_operators_of_other_lengths_are_refused():
    short, long = (Chain("one", length).hamiltonian()[0] for length in (3, 4))
    with pytest.raises(ValueError, match="differ in length"):
        kernel(float).bundle([short.compiled, long.compiled], 1, False)
