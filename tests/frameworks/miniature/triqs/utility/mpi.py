import os

rank, size = 0, 1
if "TRIQS_FORCE_MPI_INIT" in os.environ:
    from mpi4py.MPI import COMM_WORLD

    rank, size = COMM_WORLD.rank, COMM_WORLD.size
