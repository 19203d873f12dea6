"""Every instruction set of this processor agrees with NumPy and with the others."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lognmps_solver._evolution.krylov import Krylov
from lognmps_solver._tensors import _kernel
from lognmps_solver._tensors._kernel import Layout, Leg
from lognmps_solver._tensors.charges import pack
from lognmps_solver._tensors.tensor import Tensor, kernel

NUMBERS = np.array([0, -1, 1, 0])
SITE = [pack([number]) for number in NUMBERS]
CHANNELS = np.array([0, 0, 1, -1, 0, 1])
"""The charge that each channel has added."""


@pytest.fixture(params=_kernel.instruction_sets())
def instructions(request):
    previous = _kernel.set_instructions(request.param)
    yield
    _kernel.set_instructions(previous)


@pytest.fixture(params=[float, complex])
def dtype(request):
    return request.param


def random(rng, shape, dtype):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)


def leg_of(dims):
    return Leg([pack([n]) for n in range(len(dims))], list(dims))


def random_tensor(rng, left, right, dtype):
    layout = Layout(left, SITE, right)
    return Tensor(layout, random(rng, layout.size, dtype))


def random_site(rng, before, after, dtype):
    """W[a, b, bra, ket] with most of the elements that the charges allow."""
    allowed = np.subtract.outer(before, after)[:, :, None, None] + np.subtract.outer(NUMBERS, NUMBERS) == 0
    return random(rng, allowed.shape, dtype) * allowed * (rng.random(allowed.shape) < 0.7)


def environment(rng, bra_leg, ket_leg, dtype):
    """A random environment, and the same as E[channel, bra, ket]."""
    outer = leg_of([2] * len(bra_leg.dims))
    bra, ket = (random_tensor(rng, outer, leg, dtype) for leg in (bra_leg, ket_leg))
    w = random_site(rng, np.zeros(1), CHANNELS, dtype)
    dense = np.einsum("lpr,bpq,lqs->brs", bra.dense().conj(), w[0], ket.dense(), optimize=True)
    return kernel(dtype).Environment(outer).grow(kernel(dtype).SiteOperator(w), *bra, *ket), dense


class Contraction:
    """Random L, W, R and tensors between four different legs."""

    def __init__(self, dims, dtype):
        rng, self.routines = np.random.default_rng(np.ravel(dims)), kernel(dtype)
        bra_left, ket_left, bra_right, ket_right = map(leg_of, dims)
        self.left, self.dense_left = environment(rng, bra_left, ket_left, dtype)
        self.right, self.dense_right = environment(rng, bra_right, ket_right, dtype)
        self.dense_w = random_site(rng, CHANNELS, CHANNELS, dtype)
        self.w = self.routines.SiteOperator(self.dense_w)
        self.bra = random_tensor(rng, bra_left, bra_right, dtype)
        self.ket = random_tensor(rng, ket_left, ket_right, dtype)
        self.half = np.einsum(
            "aml,abps,lsr->bmpr", self.dense_left, self.dense_w, self.ket.dense(), optimize=True
        )

    def applied(self):
        operator = self.routines.LocalOperator(
            self.left, self.w, self.right, self.bra.layout, self.ket.layout
        )
        return Tensor(self.bra.layout, operator.apply(self.ket.data)).dense()


def assert_close(found, expected, tolerance=1e-13):
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def plain_operator(left, right, dtype):
    """x -> left x right^T, without charges."""
    routines, envs = kernel(dtype), []
    one = routines.SiteOperator(np.ones((1, 1, 1, 1), dtype))
    for matrix in (left, right):
        rows, columns = (Leg([0], [n]) for n in matrix.shape)
        bra = Layout(rows, [0], rows), np.eye(rows.dim, dtype=dtype).ravel()
        envs.append(routines.Environment(rows).grow(one, *bra, Layout(rows, [0], columns), matrix.ravel()))
    bra, ket = (
        Layout(Leg([0], [m]), [0], Leg([0], [n])) for m, n in zip(left.shape, right.shape, strict=True)
    )
    return routines.LocalOperator(envs[0], one, envs[1], bra, ket)


def single_product(operator, x):
    """operator x, recovered from one Lanczos step in single precision."""
    vectors, alpha, beta = np.array([x, x]), np.zeros(1), np.zeros(1)
    operator.lanczos(vectors, alpha, beta, 0, 1, single=True)
    return alpha[0] * x + beta[0] * vectors[1]


def test_every_shape_of_tile(instructions, dtype):
    rng = np.random.default_rng(0)
    for m, n in [*np.ndindex(10, 68), (20, 130), (200, 8), (3, 400), (230, 230)]:
        left, right, x = (random(rng, shape, dtype) for shape in ((m + 1,) * 2, (n + 1,) * 2, (m + 1, n + 1)))
        operator, expected = plain_operator(left, right, dtype), (left @ x @ right.T).ravel()
        scale = np.abs(expected).max()
        assert np.abs(operator.apply(x.ravel()) - expected).max() < 1e-13 * scale, (m, n)
        assert np.abs(single_product(operator, x.ravel()) - expected).max() < 1e-5 * scale, (m, n)


SECTORS = [np.random.default_rng(top).integers(1, top + 1, size=(4, 4)) for top in (1, 3, 9, 20, 45)]


@pytest.mark.parametrize("dims", SECTORS)
def test_a_local_operator_with_charges(instructions, dtype, dims):
    c = Contraction(dims, dtype)
    assert_close(c.applied(), np.einsum("bmpr,bnr->mpn", c.half, c.dense_right, optimize=True))


@pytest.mark.parametrize("dims", SECTORS)
def test_a_grown_environment(instructions, dtype, dims):
    c = Contraction(dims, dtype)
    c.right = c.left.grow(c.w, *c.bra, *c.ket)
    grown = np.einsum("mpn,bmpr->bnr", c.bra.dense().conj(), c.half, optimize=True)
    assert_close(c.applied(), np.einsum("bmpr,bnr->mpn", c.half, grown, optimize=True))


class Visit:
    """A random MPO around one site, whose tensor lacks some sectors."""

    def __init__(self, dims, dtype, kind):
        rng, self.routines = np.random.default_rng(np.ravel(dims)), kernel(dtype)
        self.legs = leg_of(dims[0]), leg_of(dims[1][:3])
        self.x = random_tensor(rng, *self.legs, dtype)
        self.basis = random_tensor(rng, self.legs[0], leg_of(dims[2]), dtype)
        (self.left, self.dense_left), (self.right, self.dense_right) = (
            environment(rng, leg, leg, dtype) for leg in self.legs
        )
        self.dense_w = random_site(rng, CHANNELS, CHANNELS, dtype)
        self.w = self.routines.SiteOperator(self.dense_w)
        self.local = getattr(self.routines, kind)(self.left, self.w, self.right, self.x.layout)
        self.stacked = kind == "StackedHamiltonian"

    def half(self, tensor):
        """Of the MPO, or of its adjoint where that is what acts."""
        left, w = self.dense_left, self.dense_w
        if self.stacked:
            left, w = left.conj().swapaxes(1, 2), w.conj().swapaxes(2, 3)
        return np.einsum("aml,abps,lsr->bmpr", left, w, tensor.dense(), optimize=True)


@pytest.fixture(params=["BlockwiseHamiltonian", "StackedHamiltonian"])
def kind(request):
    return request.param


@pytest.mark.parametrize("dims", SECTORS)
def test_a_local_hamiltonian_acts_in_either_precision(instructions, dtype, dims, kind):
    v = Visit(dims, dtype, kind)
    right = v.dense_right.conj().swapaxes(1, 2) if v.stacked else v.dense_right
    expected = Tensor.from_dense(v.x.layout, np.einsum("bmpr,bnr->mpn", v.half(v.x), right, optimize=True))
    assert_close(v.local.apply(v.x.data), expected.data)
    norm = np.linalg.norm(v.x.data)
    assert_close(norm * single_product(v.local, v.x.data / norm), expected.data, 1e-5)
    assert v.local.flops == v.routines.LocalOperator(v.left, v.w, v.right, v.x.layout, v.x.layout).flops


@pytest.mark.parametrize("dims", SECTORS)
def test_a_local_hamiltonian_grows_its_environment(instructions, dtype, dims, kind):
    v = Visit(dims, dtype, kind)
    layout = v.basis.layout
    found, expected = (
        v.routines.LocalOperator(v.left, v.w, grown, layout, layout).apply(v.basis.data)
        for grown in (v.local.grown(*v.basis), v.left.grow(v.w, *v.basis, *v.basis))
    )
    assert_close(found, expected)


@pytest.mark.parametrize("dims", SECTORS)
def test_a_local_hamiltonian_enriches_a_density_matrix(instructions, dtype, dims, kind):
    v = Visit(dims, dtype, kind)
    density = v.routines.DensityMatrix(v.legs[0], SITE)
    v.local.enrich(density, v.x.data, 0.3)
    x = np.concatenate([u / np.linalg.norm(u) for u in v.half(v.x) if u.any()], axis=2)
    x = x.reshape(-1, x.shape[2])
    values = np.linalg.eigvalsh(x @ x.conj().T)
    layout, data, discarded = density.truncate(0.0, len(x) // 3)
    kept = layout.right.dim
    assert 0 < kept <= len(x) // 3
    assert discarded == pytest.approx(values[:-kept].sum() / values.sum(), abs=1e-12)
    basis = Tensor(layout, data).dense().reshape(len(x), kept)
    assert np.linalg.norm(basis.conj().T @ x) ** 2 == pytest.approx(values[-kept:].sum(), rel=1e-12)


def test_a_local_hamiltonian_refuses_what_does_not_fit(kind):
    v, other = Visit(SECTORS[1], float, kind), Visit(SECTORS[2], float, kind)
    with pytest.raises(ValueError, match="not fit"):
        type(v.local)(other.left, v.w, v.right, v.x.layout)
    with pytest.raises(ValueError, match="not fit"):
        v.local.grown(*other.basis)
    with pytest.raises(ValueError, match="not fit"):
        v.local.enrich(v.routines.DensityMatrix(other.legs[0], SITE), v.x.data, 1.0)


@pytest.mark.parametrize("dims", SECTORS)
def test_a_truncated_density_matrix(instructions, dtype, dims):
    c = Contraction(dims, dtype)
    states = random(np.random.default_rng(1), (5, c.bra.layout.size), dtype) / np.sqrt(c.bra.layout.size)
    density = c.routines.DensityMatrix(c.bra.layout.left, SITE)
    density.add_states(c.bra.layout, states)
    density.add_channels(c.left, c.w, *c.ket, 0.3)
    factors = [Tensor(c.bra.layout, state).dense() for state in states]
    factors += [np.sqrt(0.3) * u / np.linalg.norm(u) for u in c.half if u.any()]
    x = np.concatenate(factors, axis=2).reshape(4 * c.bra.layout.left.dim, -1)
    values, vectors = np.linalg.eigh(x @ x.conj().T)
    kept = next(k for k in range(len(x) // 3, 0, -1) if values[-k - 1] < 0.998 * values[-k])  # no multiplet
    layout, data, discarded = density.truncate(0.0, kept)
    basis = Tensor(layout, data).dense().reshape(len(x), kept)
    assert_close(basis @ basis.conj().T, vectors[:, -kept:] @ vectors[:, -kept:].conj().T, 1e-10)
    assert discarded == pytest.approx(values[:-kept].sum() / values.sum(), abs=1e-13)


def test_a_multiplet_at_the_bond_limit_is_dropped_whole():
    leg = Leg([0], [12])
    density, layout = kernel(float).DensityMatrix(leg, [0]), Layout(leg, [0], leg)
    density.add_states(layout, np.diag(np.sqrt([9, 8, 7, 6, 5, 4, 3, 2, 2, 2, 1, 0.0])).reshape(1, -1))
    kept, _, discarded = density.truncate(0.0, 9)
    assert kept.right.dim == 7 and discarded == pytest.approx(7 / 49)


SPECTRA = {
    "graded": lambda n: np.geomspace(1, 1e-30, n),
    "flat": np.ones,
    "multiplets": lambda n: 0.1 ** (np.arange(n) // 3),
    "pure": lambda n: np.eye(1, n)[0],
    "tiny": lambda n: np.geomspace(1e-200, 1e-210, n),
    "huge": lambda n: np.geomspace(1e200, 1e190, n),
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("mixing", [1.0, 1e-9, 1e-170, 0.0])
def test_hard_spectra(instructions, dtype, spectrum, mixing):
    rng = np.random.default_rng(2)
    for n in (*range(1, 19), 33, 70):
        values = SPECTRA[spectrum](n)
        rotation = rng.permutation(np.linalg.qr(np.eye(n) + mixing * random(rng, (n, n), dtype))[0])
        layout = Layout(Leg([0], [n]), [0], Leg([0], [n]))
        density = kernel(dtype).DensityMatrix(layout.left, [0])
        density.add_states(layout, (rotation * np.sqrt(values)).reshape(1, -1))
        basis = density.truncate(1e-15, n)[1].reshape(n, -1)
        values, kept = values / values.sum(), basis.shape[1]
        assert values[kept:].sum() < 1e-14
        assert_close(basis.conj().T @ basis, np.eye(kept))
        assert np.abs((rotation * values) @ rotation.conj().T @ basis - basis * values[:kept]).max() < 1e-14


def test_the_instruction_sets_agree_on_one_and_two_threads(dtype):
    results = []
    for name in _kernel.instruction_sets():
        for threads in (1, 2):
            previous = _kernel.set_instructions(name), _kernel.set_threads(threads)
            try:
                results.append(Contraction(SECTORS[-1], dtype).applied())
            finally:
                _kernel.set_instructions(previous[0]), _kernel.set_threads(previous[1])
    for result in results[1:]:
        assert_close(result, results[0])
    assert all(np.array_equal(one, two) for one, two in zip(results[::2], results[1::2], strict=True))


def test_threads_do_not_change_a_local_hamiltonian(dtype, kind):
    results = []
    for threads in (1, 2):
        previous = _kernel.set_threads(threads)
        try:
            v = Visit(SECTORS[-1], dtype, kind)
            results.append([v.local.apply(v.x.data), single_product(v.local, v.x.data)])
        finally:
            _kernel.set_threads(previous)
    assert np.array_equal(*results)


def test_an_unknown_instruction_set_is_refused():
    assert _kernel.instruction_sets()[-2:] == ["portable", "blas"]
    with pytest.raises(ValueError, match="no instruction set called 'sse'"):
        _kernel.set_instructions("sse")


@pytest.mark.parametrize(
    ("allowed", "tolerance", "offset", "unit", "single"),
    [
        (True, 1e-4, 0, 1, True),
        (False, 1e-4, 0, 1, False),
        (True, 1e-5, 0, 1, False),
        (True, 1e-4, 1e3, 1, False),
        (True, 1e-4, 0, 1e-50, False),
        (True, 1e-4, 0, 1e50, False),
    ],
)
def test_single_precision_is_used_only_where_it_is_safe(dtype, allowed, tolerance, offset, unit, single):
    rng = np.random.default_rng(3)
    matrix, x = random(rng, (50, 50), dtype), random(rng, (50, 50), dtype)
    matrix = (matrix + matrix.conj().T + offset * np.eye(50)) * unit
    operator, krylov = plain_operator(matrix, np.eye(50, dtype=dtype), dtype), Krylov(allowed)
    for _ in range(2):  # the first run finds the width of the spectrum
        ritz, norm = krylov.run(operator, x.ravel(), lambda ritz: 0.0, tolerance)
    found = krylov.combine((norm * ritz.vectors @ (ritz.values * ritz.vectors[0]))[None])[0]
    error = np.linalg.norm(found - (matrix @ x).ravel()) / np.linalg.norm(matrix @ x)
    assert 1e-9 < error < 1e-6 if single else error < 1e-13


def test_the_benchmark_runs(monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    monkeypatch.setattr(sys, "argv", ["small_products", "--quick"])
    importlib.import_module("small_products").main()
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    figures = np.array([row[1:] for row in rows if row and row[0].isdigit()], float)
    assert figures.shape == (8, len(_kernel.instruction_sets())) and np.isfinite(figures).all()


@pytest.mark.parametrize("unit", [1.0, 1e-150, 1e200])
@pytest.mark.parametrize("coupling", [1.0, 1e-9, 1e-150, 0.0])
def test_ritz_pairs(instructions, unit, coupling):
    rng = np.random.default_rng(4)
    for n in (1, 2, 3, 8, 9, 30, 99):
        for alpha in (rng.normal(size=n), np.zeros(n), np.abs(np.arange(n) - n // 2) * 1.0):
            beta = np.where(np.arange(n) % 3, 1.0, coupling)
            matrix = np.diag(alpha) + np.diag(beta[:-1], 1) + np.diag(beta[:-1], -1)
            values, vectors = _kernel.ritz_pairs(unit * alpha, unit * beta, n)
            assert_close(values / unit, np.linalg.eigvalsh(matrix))
            assert_close(vectors * (values / unit) @ vectors.T, matrix)
            assert_close(vectors.T @ vectors, np.eye(n))


@pytest.mark.parametrize("negligible", [0.0, 1e-14, 1e-6, 1e3])
def test_condensed_snapshots_span_the_same(negligible):
    rows = np.exp(-np.outer(np.linspace(0, 1, 10), np.linspace(0, 3, 12)))
    found = _kernel.condensed(rows, negligible)
    assert np.array_equal(found[0], rows[0])
    missing = np.linalg.eigvalsh(rows.T @ rows - found.T @ found)
    assert missing.min() > -1e-13 and missing.sum() < negligible + 1e-13
    weights = np.linalg.svd(rows[1:], compute_uv=False) ** 2
    fewest = np.count_nonzero(np.cumsum(weights[::-1]) > negligible)
    assert len(found) - 1 <= fewest + 1


def test_snapshots():
    rng = np.random.default_rng(5)
    vectors = np.linalg.qr(rng.normal(size=(9, 9)))[0][:, 2:]
    z, fractions, norms = 5 * rng.random(7), rng.random(4), rng.random(4)
    states = np.array([vectors @ (np.exp(-z * fraction) * vectors[0]) for fraction in fractions])
    states /= np.linalg.norm(states, axis=1)[:, None]
    decay = _kernel.decays(z, fractions)
    rows, tail = _kernel.snapshots(vectors, decay, norms)
    assert_close(rows, states * norms[:, None])
    assert tail == pytest.approx(abs(states[:, -1]).max(), rel=1e-12)
    decay[0, 1] = np.nan
    assert np.isnan(_kernel.snapshots(vectors, decay, norms)[1])
    with pytest.raises(ValueError, match="do not fit"):
        _kernel.snapshots(vectors, decay[1:], norms)
