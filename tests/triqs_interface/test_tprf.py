"""G2 in the Bethe-Salpeter equation of the real TPRF."""

import importlib.util
import re

import pytest
from processes import python
from triqs_support import EXAMPLES


@pytest.mark.skipif(not importlib.util.find_spec("triqs_tprf"), reason="needs TPRF")
def test_the_equation_gives_the_response_to_a_field(tmp_path):
    job = python(EXAMPLES / "tprf_susceptibility.py", cwd=tmp_path, timeout=300)
    assert job.returncode == 0, job.stderr
    equation, field = map(float, re.findall(r"susceptibility from .*: (\S+)", job.stdout))
    assert equation == pytest.approx(field, rel=5e-3)
    assert field == pytest.approx(0.3479, rel=5e-3), "the value in TPRF's guide, by CT-HYB"
