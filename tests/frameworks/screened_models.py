"""The impurity that the miniature of solid_dmft screens."""

import lognmps_solver as ls

BETA, FREQUENCY = 6.0, 3.0


def two_orbitals(bosons=()):
    """With one block for each spin-orbital, and a bath on the first orbital."""
    up, down = ([ls.n(f"{spin}_{k}", 0) for k in (0, 1)] for spin in ("up", "down"))
    h_int = 2.5 * (up[0] * down[0] + up[1] * down[1]) + 1.5 * (up[0] + down[0]) * (up[1] + down[1])
    levels, bath = {"up_0": -2.0, "up_1": -2.2, "down_0": -1.9, "down_1": -2.1}, ls.Bath([0.2], [0.5])
    return ls.ImpurityProblem(BETA, levels, h_int, {"up_0": bath, "down_0": bath}, bosons)
