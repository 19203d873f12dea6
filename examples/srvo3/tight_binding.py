"""The t2g bands of SrVO3, and the figure of their spectrum. Energies are in eV."""

import itertools

import numpy as np
from matplotlib.figure import Figure

# The three largest hoppings of the Wannier Hamiltonian in solid_dmft's tutorial on band structures.
IN_PLANE, OUT_OF_PLANE, DIAGONAL = -0.256, -0.026, -0.082
CORNERS = {"R": (1, 1, 1), "Γ": (0, 0, 0), "X": (1, 0, 0), "M": (1, 1, 0), "Γ ": (0, 0, 0)}


def bands(k):
    """The energies of yz, xz and xy at k[point, axis], in units of π. The orbitals do not mix."""
    normal, a, b = (np.roll(2 * np.cos(np.pi * k), shift, axis=1) for shift in range(3))
    return IN_PLANE * (a + b) + OUT_OF_PLANE * normal + DIAGONAL * a * b


def octant(size):
    """The bands are even in each component of k, so this stands for a mesh of (2 size)³ points."""
    return np.array(list(itertools.product((np.arange(size) + 0.5) / size, repeat=3)))


def draw(result, omega, sigma, mu):
    """A(k, ω) for `sigma` on `omega`, beside the local spectrum. `mu` includes any double counting."""
    ends = list(CORNERS.values())
    path = np.concatenate([np.linspace(a, b, 80, endpoint=False) for a, b in itertools.pairwise(ends)])
    steps = np.linspace(0, len(ends) - 1, len(path), endpoint=False)
    inverse_g = (omega + 0.01j + mu - sigma)[:, None, None] - bands(path)
    along_path = -(1 / inverse_g).imag.sum(axis=2) / np.pi
    free = np.sort(bands(octant(30))[:, 0])
    free -= free[len(free) // 6]  # the Fermi level of one electron in six bands
    z, z_error = result.quasiparticle_weight["up_0"][0], result.quasiparticle_weight_error["up_0"][0]

    figure = Figure(figsize=(9, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    left.pcolormesh(steps, omega, np.log10(along_path), cmap="magma", vmin=-1.7, vmax=0.8)
    left.set(xticks=range(len(ends)), xticklabels=list(CORNERS), ylim=(-3.5, 5), ylabel="ω (eV)")
    left.set_title(f"SrVO₃: log A(k, ω), Z = {z:.2f} ± {z_error:.2f}")
    local, error = (f(omega, 0.02)["up_0"][:, 0, 0].real for f in (result.spectrum, result.spectrum_error))
    right.hist(free, 40, density=True, orientation="horizontal", color="0.85", label="U = 0")
    right.fill_betweenx(omega, np.maximum(local - error, 0), local + error, alpha=0.3, linewidth=0)
    right.plot(local, omega, label="DMFT")
    right.set(xlabel="A(ω) per orbital and spin (1/eV)", xlim=(0, None))
    right.legend()
    return figure
