from pathlib import Path

from h5 import HDFArchive
from triqs.utility import mpi

from . import dlr, dmft_cycle


def run_dmft(config, path):
    general = config["general"]
    if mpi.rank == 0:
        Path(general["jobname"]).mkdir(exist_ok=True)
        with HDFArchive(f"{general['jobname']}/{general['seedname']}.h5", "a") as archive:
            if "DMFT_results" not in archive:
                archive.create_group("DMFT_results")
                archive["DMFT_results"].create_group("last_iter")
    gw = {"Uloc_dlr": [{"up": dlr.coefficients(config["gw"]["direct"])}]} if "gw" in config else {}
    sections = {index: section for section in config["solver"] for index in section["idx_impurities"]}
    solvers = [dmft_cycle.create_solver(general, sections[index], index, gw) for index in sorted(sections)]
    for iteration in range(1, general["n_iter_dmft"] + 1):
        print("Running iteration", iteration, flush=True)
        for solver in solvers:
            if not general["afm_mapping"][solver.icrsh][0]:
                solver.solve(it=iteration)
