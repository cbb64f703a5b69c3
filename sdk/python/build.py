"""Compiles a project's workflow code to a component. `reprise build` runs this."""

import sys
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036 - this check is for those who run an older one
    sys.exit(f"error: {sys.executable} is too old; install Python 3.11 or later")

from reprise_build import arguments, component
from reprise_build.errors import BuildError
from reprise_build.packages import Places
from reprise_build.project import read_project


def main() -> None:
    parser = arguments.parser(__doc__)
    parser.add_argument("--output", type=Path, required=True, help="the .wasm file to write")
    parser.add_argument("--bundled", type=Path, default=Path("bundled"), help="what a release has beside its binary")
    given = parser.parse_args()
    output = given.output.resolve()
    places = Places(given.tools.resolve(), given.bundled.resolve(), scratch=output.parent)
    try:
        project = read_project(given.project.resolve(), given.steps)
        component.build(project, places, output, from_scratch=given.from_scratch)
    except (BuildError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
