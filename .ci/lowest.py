"""Print the lowest declared version of each dependency, as pip's requirements."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for_users = (one for name in extras.keys() - {"test", "dev"} for one in extras[name])
for requirement in (*project["dependencies"], *for_users):
    name, lowest = re.match(r"([^>]+)>=([^,]+)", requirement).groups()
    print(f"{name}=={lowest}")
