"""prepare.py PYPROJECT FOLDER: writes the commands to FOLDER and prints the dependencies that are not met."""

import importlib
import operator
import re
import shlex
import sys
import tomllib
from importlib import metadata
from pathlib import Path

COMPARISONS = {">=": operator.ge, "<": operator.lt}
TELLTALES = {"adapol": "approx_freq_aaa"}
"""A name that only suitable versions have. A package installed by CMake or by hand may state no version."""


def release(version):
    """(1, 26, 4) for 1.26.4rc1."""
    return tuple(map(int, re.match(r"[\d.]*", version)[0].replace(".", " ").split()))


def is_met(requirement):
    name = re.match(r"\w+", requirement)[0]
    try:
        module = importlib.import_module(name)
    except Exception:  # a build for another NumPy raises all kinds
        return False
    if name in TELLTALES and not hasattr(module, TELLTALES[name]):
        return False
    try:
        found = release(str(getattr(module, "__version__", "")) or metadata.version(name))
    except metadata.PackageNotFoundError:
        return True
    bounds = re.findall(r"([<>=!~]+)([\d.]+)", requirement)
    return not found or all(COMPARISONS[sign](found, release(bound)) for sign, bound in bounds)


def write_command(path, entry):
    module, function = entry.split(":")
    lines = [
        f"#!{sys.executable}",
        "import sys",
        f"from {module} import {function}",
        f"sys.exit({function}())",
    ]
    path.write_text("\n".join(lines) + "\n")
    path.chmod(0o755)


project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
folder = Path(sys.argv[2])
folder.mkdir(exist_ok=True)
for command, entry in project["scripts"].items():
    write_command(folder / command, entry)
print(shlex.join(requirement for requirement in project["dependencies"] if not is_met(requirement)))
