"""Print the lowest stated version of each library that the product uses, as constraints for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = [needs for name, needs in project["optional-dependencies"].items() if name != "dev"]
for needs in (project["dependencies"], *extras):
    for requirement in needs:
        if ">=" not in requirement:
            raise SystemExit(f"{requirement} states no lowest version.")
        print(requirement.replace(">=", "=="))
