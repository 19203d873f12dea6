"""One interacting level in a metal, with G, Σ and the spectrum. doc/tutorials/first_impurity.md explains it.

It takes seconds, and writes first_impurity.png.
"""

import numpy as np
from matplotlib.figure import Figure

import lognmps_solver as ls

beta, u = 40.0, 2.0
double = ls.n("up", 0) * ls.n("dn", 0)


def delta(z):
    """A semicircular band from -1 to 1, coupled with V = 1/2."""
    return 0.5 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))


problem = ls.ImpurityProblem(
    beta, h_loc0={"up": -u / 2, "dn": -u / 2}, h_int=u * double, delta={"up": delta, "dn": delta}
)
result = ls.solve(problem, tolerance=1e-3, observables={"double occupancy": double})

iw = 1j * np.pi / beta * (2 * np.arange(30) + 1)
sigma = result.sigma_iw(iw)["up"][:, 0, 0]
sigma_error = result.sigma_iw_error(iw)["up"][:, 0, 0]

tau = np.linspace(0, beta, 201)
g = result.g_tau(tau)["up"][:, 0, 0]

omega = np.linspace(-3, 3, 601)
a = result.spectrum(omega)["up"][:, 0, 0]
a_error = result.spectrum_error(omega)["up"][:, 0, 0]

result.save("first_impurity.h5")
print(ls.load("first_impurity.h5").observables["double occupancy"])

figure = Figure(figsize=(10, 3.2), layout="constrained")
left, middle, right = figure.subplots(1, 3)
left.plot(tau, g)
left.set(xlabel="τ", ylabel="G(τ)")
middle.errorbar(iw.imag, sigma.imag, sigma_error, marker=".")
middle.set(xlabel="ω", ylabel="Im Σ(iω)")
right.fill_between(omega, a - a_error, a + a_error, alpha=0.3, linewidth=0)
right.plot(omega, a, label=f"U = {u:g}")
right.plot(omega, -(1 / (omega - delta(omega + 1e-9j))).imag / np.pi, ":", color="gray", label="U = 0")
right.set(xlabel="ω", ylabel="A(ω)", ylim=(0, None))
right.legend()
figure.savefig("first_impurity.png", dpi=100)
