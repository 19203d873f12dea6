"""The manual's Python samples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from processes import python

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "doc").glob("*.md"))]


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=lambda page: page.name)
def test_samples_run(page, tmp_path):
    program = "\n".join(samples(page))
    try:
        import triqs  # noqa: F401
    except ImportError:
        program = program.replace("from triqs.", "from dcorelib.triqs_compat.")
    job = python("-c", program, cwd=tmp_path, timeout=180)
    assert job.returncode == 0, job.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!http|#)([^)#\s]+)",
        re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL),
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []
