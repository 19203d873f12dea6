"""What a problem with pairs of blocks accepts, and what it refuses."""

import numpy as np
import pytest

import lognmps_solver as ls

BETA, PAIR = 10.0, ("up", "dn")
IW, TAU = 1j * np.pi / BETA * (2 * np.arange(200) + 1), np.linspace(0, BETA, 101)
LEVEL, LEVELS = ls.Bath([0.0], [0.5]), {"up": 0.1, "dn": 0.2}
SX = ls.c_dag("up", 0) * ls.c("dn", 0) + ls.c_dag("dn", 0) * ls.c("up", 0)


def normal(z):
    return 0.25 * z / (z**2 - 0.09)


def anomalous(z):
    """With `normal`, of a level at zero with a gap of 0.3."""
    return -0.25 * 0.3 / (z**2 - 0.09)


def problem(given=anomalous, up=normal, dn=normal, levels=LEVELS, **keywords):
    keywords = {"anomalous": {PAIR: given}} | keywords
    return ls.ImpurityProblem(BETA, levels, delta={"up": up, "dn": dn}, **keywords)


def table(function, iw=IW):
    return ls.MatsubaraData(iw, function(iw))


def test_a_paired_bath_gives_its_normal_and_its_anomalous_delta():
    paired = problem(ls.BathPairing(0.3), LEVEL, LEVEL, pair_field={PAIR: 0.2j})
    assert paired.gf_struct == [("up", 1), ("dn", 1)] and paired.h_loc0 == LEVELS
    assert paired.pair_field == {PAIR: 0.2j}
    assert np.allclose(paired.delta["dn"](IW).ravel(), normal(IW))
    assert np.allclose(paired.anomalous[PAIR](-IW).ravel(), anomalous(IW))


def test_a_band_takes_a_gap_as_its_levels_do():
    bath, levels = (
        ls.Bath([-0.2, 0.5, 0.9], [[0.5, 0.2, 0], [0.1, -0.3, 0.4]]),
        dict.fromkeys(PAIR, np.eye(2)),
    )
    discrete, band = (problem(ls.BathPairing(0.3 - 0.1j), x, x, levels) for x in (bath, bath.__call__))
    z = np.append(IW[:5], [-IW[0], 0.4 + 0.01j, -0.1 + 0.01j])
    assert np.allclose(band.anomalous[PAIR](z), discrete.anomalous[PAIR](z))
    assert all(np.allclose(band.delta[block](z), discrete.delta[block](z)) for block in PAIR)


def test_a_small_constant_moves_to_the_pair_field():
    paired = problem(lambda z: anomalous(z) + 1e-4)
    assert paired.pair_field[PAIR] == pytest.approx(1e-4) and "pair_field" in paired.notes[-1]


@pytest.mark.parametrize("noise", [1e-4, 1e-2])
def test_noise_is_not_taken_for_a_fault(noise):
    rng = np.random.default_rng(0)
    for _ in range(10):
        problem(
            *(
                table(lambda z, f=f: f(z) + noise * (rng.normal(size=(200, 2)) @ [1, 1j]))
                for f in (anomalous, normal, normal)
            )
        )


def test_blocks_that_the_interaction_mixes_are_paired_without_a_delta():
    levels, h_int = (
        dict.fromkeys(["up_0", "dn_0", "up_1", "dn_1"], 0.0),
        ls.h_int_kanamori(2, 2, 0.3, off_diag=False),
    )
    field = {("up_0", "dn_0"): 0.3}
    with pytest.raises(ls.InputError, match=r"mixes the unpaired blocks \['dn_1', 'up_1'\]"):
        ls.ImpurityProblem(BETA, levels, h_int, pair_field=field)
    with pytest.raises(ls.InputError, match="conserved Sz"):
        ls.ImpurityProblem(BETA, levels, h_int, pair_field=field, anomalous={("dn_1", "up_1"): None})
    assert (
        len(
            ls.ImpurityProblem(
                BETA, levels, h_int, pair_field=field, anomalous={("up_1", "dn_1"): None}
            ).anomalous
        )
        == 2
    )


IN_TIME = ls.TauData(TAU, np.full(101, -0.1))
UNEVEN = ls.TauData(TAU**2 / BETA, np.full(101, -0.1))
REFUSED = [
    ("not causal", {"given": lambda z: 1.5 * anomalous(z)}),
    ("not causal.*no singlets", {"given": table(lambda z: 1.5 * anomalous(z))}),
    ("not causal.*branch", {"given": lambda z: np.sign(z.imag) * anomalous(z)}),
    ("not causal", {"up": None, "dn": None}),
    ("not causal", {"given": ls.TauData(TAU, np.full(101, 0.15)), "up": IN_TIME, "dn": IN_TIME}),
    ("move the constant to pair_field", {"given": lambda z: anomalous(z) + 0.1}),
    ("both signs: the normal", {"given": table(anomalous), "dn": lambda z: 1.5 * normal(z)}),
    ("each frequency with both signs", {"given": table(anomalous, np.append(IW, -IW[:5]))}),
    ("repeated", {"given": table(anomalous, np.append(IW, IW[:5]))}),
    ("same frequencies", {"given": table(anomalous), "up": table(normal, IW[:100])}),
    ("all three must be", {"given": IN_TIME}),
    ("symmetric about", {"given": UNEVEN, "up": UNEVEN, "dn": UNEVEN}),
    ("its shape is 2 x 2", {"given": ls.MatsubaraData(IW, np.zeros((200, 2, 2)))}),
    ("returns shape", {"given": lambda z: np.eye(2)}),
    ("expected MatsubaraData", {"given": LEVEL}),
    ("expected MatsubaraData", {"given": 0.3}),
    ("needs a Bath", {"given": ls.BathPairing(0.3), "dn": LEVEL}),
    ("needs a Bath", {"given": ls.BathPairing(0.3), "up": LEVEL}),
    ("functions are equal", {"given": ls.BathPairing(0.3), "dn": lambda z: 2 * normal(z)}),
    ("the gaps have shape", {"given": ls.BathPairing([0.3, 0.3]), "up": LEVEL, "dn": LEVEL}),
    ("conserved Sz", {"h_int": SX}),
    ("conserved Sz", {"bosons": [ls.Boson(1.0, SX + ls.n("up", 0))]}),
    ("paired with itself", {"anomalous": {("up", "up"): anomalous}}),
    ("two pairs", {"pair_field": {("dn", "up"): 0.1}}),
    ("not a pair of the blocks", {"anomalous": {"up": anomalous}}),
    ("must be a dict", {"anomalous": anomalous}),
    ("same number of orbitals", {"levels": {"up": 0, "dn": np.eye(2)}, "dn": None}),
    ("must have the shape", {"pair_field": {PAIR: np.eye(2)}}),
]


@pytest.mark.parametrize("message, keywords", REFUSED)
def test_refusals(message, keywords):
    with pytest.raises(ls.InputError, match=message):
        problem(**keywords)
