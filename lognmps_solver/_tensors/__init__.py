"""Block-sparse tensors, MPS, MPO and the compiled kernel."""

import importlib.util

if importlib.util.find_spec(f"{__name__}._kernel") is None:
    raise ImportError(
        "this copy of lognmps_solver has no compiled kernel; in a checkout, run `pip install -e .`, "
        "or leave the checkout to use an installed copy"
    )
