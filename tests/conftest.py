"""The folders here mirror those of the package. `support` holds the oracle and the shared helpers."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("support")))
