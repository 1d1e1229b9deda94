"""Print pip constraints that hold each dependency in pyproject.toml at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path


def pinned(requirement: str) -> str:
    """`name==version`, for `name[extras]>=version` and whatever follows it."""
    match = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if match is None:
        sys.exit(f"pyproject.toml: {requirement!r} states no lower bound")
    return f"{match[1]}=={match[2]}"


def main(extras: list[str]) -> None:
    """For the build, the library and these extras."""
    settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
    requirements = settings["build-system"]["requires"] + settings["project"]["dependencies"]
    for extra in extras:
        requirements += settings["project"]["optional-dependencies"][extra]
    print(*sorted({pinned(requirement) for requirement in requirements}), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1].split(","))
