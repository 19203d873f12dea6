"""The folders here mirror those of the package. `support` holds the oracle and the shared helpers."""

import os
import sys
from pathlib import Path

# The tests already run in parallel, and idle BLAS threads would spin on the other workers' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).with_name("support")))
