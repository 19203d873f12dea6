"""prepare.py PYPROJECT FOLDER: writes the commands to FOLDER and prints the missing dependencies."""

import importlib.util
import re
import shlex
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))["project"]
folder = Path(sys.argv[2])
folder.mkdir(exist_ok=True)
for name, entry in project["scripts"].items():
    module, function = entry.split(":")
    lines = [
        f"#!{sys.executable}",
        "import sys",
        f"from {module} import {function}",
        f"sys.exit({function}())",
    ]
    (folder / name).write_text("\n".join(lines) + "\n")
    (folder / name).chmod(0o755)
print(shlex.join(x for x in project["dependencies"] if not importlib.util.find_spec(re.split(r"\W", x)[0])))
