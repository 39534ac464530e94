"""Print pip constraints that pin each dependency of the product to the oldest release that pyproject.toml allows."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in map(Requirement, [*project["dependencies"], *extras["postgres"], *extras["mcp"]]):
    (floor,) = (each.version for each in requirement.specifier if each.operator == ">=")
    print(f"{requirement.name}=={floor}")
