"""The manual's samples run, its quotations match their scripts, and its links lead somewhere."""

import re
import shlex
import textwrap
from pathlib import Path

import pytest
from processes import python

import lognmps_solver as ls
from lognmps_solver._cli import main
from lognmps_solver._files.problem_file import read_problem

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted((ROOT / "doc" / "tutorials").glob("*.md"))
PAGES = [*ROOT.glob("*.md"), ROOT / "examples" / "README.md", *sorted((ROOT / "doc").rglob("*.md"))]

SET_UP = r"python3 -m venv|(\.venv/bin/|python -m )?pip install|source |cmake |cd "
"""Commands that install or enter an environment, which no test can do for itself."""
FRAMEWORKS = r"(mpirun .*)?(dcore_\w+|lognmps_dcore|lognmps_solid_dmft)"
"""Commands that tests/frameworks runs, where the framework is installed."""


def text_of(page):
    return page.read_text(encoding="utf-8")


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def pages_with(language, pages=PAGES):
    chosen = [page for page in pages if samples(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: str(page.relative_to(ROOT)))


@pages_with("python", [page for page in PAGES if page not in TUTORIALS])
def test_python_samples_run(page, tmp_path):
    program = "\n".join(samples(page, "python"))
    try:
        import triqs  # noqa: F401
    except ImportError:
        program = program.replace("from triqs.", "from dcorelib.triqs_compat.")
    job = python("-c", program, cwd=tmp_path, timeout=180)
    assert job.returncode == 0, job.stderr


@pages_with("python", TUTORIALS)
def test_a_tutorial_quotes_its_script(page):
    """test_tutorials.py runs the scripts."""
    script = text_of(ROOT / re.search(r"^python (examples/\S+)", text_of(page), re.MULTILINE)[1])
    for sample in samples(page, "python"):
        assert sample in script or textwrap.indent(sample, "    ") in script, sample


def test_the_batch_tutorial_quotes_its_files():
    page, script = ROOT / "doc" / "tutorials" / "batch_job.md", text_of(ROOT / "examples" / "batch_job.sh")
    assert samples(page, "toml")[0] in text_of(ROOT / "examples" / "two_bands.toml")
    assert re.findall("lognmps .*", "".join(samples(page, "sh"))) == re.findall("lognmps .*", script)


@pages_with("sh")
def test_commands_run(page, tmp_path, monkeypatch):
    """On one process and a tiny problem. The scripts that a page names have tests of their own."""
    monkeypatch.chdir(tmp_path)
    Path("problem.toml").write_text(
        "beta = 2.0\nh_loc0 = {up = -1.0, dn = -1.0}\ninteraction = {type = 'hubbard', U = 2.0}\n"
        "delta = {energies = [0.0], couplings = [[0.5]]}\n"
    )
    for line in filter(None, "".join(samples(page, "sh")).splitlines()):
        if script := re.match(r"(?:python|bash) ((?:examples|benchmarks)/\S+)", line):
            assert (ROOT / script[1]).exists()
        elif not re.match(f"#|{SET_UP}|{FRAMEWORKS}", line):
            command = re.search(r"\blognmps ([^;|#]*)", line)
            assert command, f"no test runs {line!r}"
            assert main(shlex.split(command[1].replace("$U", "1"))) == 0, line


@pages_with("toml")
def test_problem_files_are_read(page, tmp_path):
    rows = [f"{k} {a} {b} {-0.125 * (a == b)} 0.0\n" for k in range(101) for a in range(4) for b in range(4)]
    (tmp_path / "delta.txt").write_text("".join(rows))
    for sample in samples(page, "toml"):
        (tmp_path / "problem.toml").write_text(sample)
        assert read_problem(tmp_path / "problem.toml").problem.beta > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(
        r"\]\((?!http|#)([^)#\s]+)", re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    )
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_index_names_every_example():
    index = text_of(ROOT / "examples" / "README.md")
    files = [
        file for file in (ROOT / "examples").rglob("*") if file.suffix in (".py", ".sh", ".toml", ".ini")
    ]
    assert [file.name for file in files if file.name not in index] == []


def test_the_version_is_the_same_everywhere():
    assert f"\nversion: {ls.__version__}\n" in text_of(ROOT / "CITATION.cff")
    assert re.search(r"^## (.*)", text_of(ROOT / "CHANGELOG.md"), re.MULTILINE)[1] == ls.__version__
