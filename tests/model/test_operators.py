import math
import pickle

import numpy as np
import pytest
from exact import annihilators, operator_matrix
from hypothesis import given, settings
from hypothesis import strategies as st

import lognmps_solver as ls
from lognmps_solver._model.operators import anticommutator, as_operator, commutator

MODES = dict(zip([("up", 0), ("dn", 1), ("dn", 0)], annihilators(3), strict=True))
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)

words = st.lists(st.tuples(st.booleans(), st.sampled_from(list(MODES))), max_size=6)
coefficients = st.builds(complex, st.integers(-3, 3), st.integers(-2, 2))
polynomials = st.lists(st.tuples(words, coefficients), max_size=4)


def build(terms):
    products = (x * math.prod((ls.c_dag if d else ls.c)(*mode) for d, mode in word) for word, x in terms)
    return sum(products, ls.Operator())


def dense(terms):
    return operator_matrix(terms, MODES).toarray()


@quick
@given(polynomials, polynomials)
def test_algebra_matches_jordan_wigner_matrices(left, right):
    a, b, x, y = build(left), build(right), dense(left), dense(right)
    for operator, matrix in [
        (a, x),
        (a * b, x @ y),
        (2 - a / 4 + b, 2 * np.eye(8) - x / 4 + y),
        (a**2, x @ x),
        (a.dagger(), x.conj().T),
        (commutator(a, b), x @ y - y @ x),
        (anticommutator(a, b), x @ y + y @ x),
    ]:
        np.testing.assert_array_equal(dense(operator), matrix)
    assert (a == b) == np.array_equal(x, y)


@quick
@given(polynomials)
def test_terms_are_normal_ordered_and_survive_conversion(terms):
    operator = build(terms)
    for monomial, coefficient in operator + operator.dagger():
        creators = sorted({factor for factor in monomial if factor[0]})
        others = sorted({factor for factor in monomial if not factor[0]}, reverse=True)
        assert monomial == (*creators, *others) and coefficient != 0
    in_triqs_layout = [([[d, list(mode)] for d, mode in word], x) for word, x in terms]
    assert as_operator(in_triqs_layout) == operator == pickle.loads(pickle.dumps(operator))


def test_numpy_scalars_act_as_numbers():
    n = ls.n("up", np.int64(0))
    assert np.float64(2) * n == n * np.int32(2) == np.array(2.0) * n == n / np.float32(0.5) == n + n
    assert np.complex128(1) - n == ls.c("up", 0) * ls.c_dag("up", 0)
    assert n - n == 0 and hash(n * n) == hash(n)


@pytest.mark.parametrize("bad", ["n", None, [1.0], [([(True, ["up"])], 1.0)], [([(True, [0, "a"])], 1.0)]])
def test_other_objects_are_refused(bad):
    with pytest.raises(ls.InputError):
        as_operator(bad)
