"""Makes a project's environment ready, and prints the command for its step process. `reprise` runs this."""

import json
import os
import sys

if sys.version_info < (3, 11):  # noqa: UP036 - this check is for those who run an older one
    sys.exit(f"error: {sys.executable} is too old; install Python 3.11 or later")

from reprise_build import arguments, environment
from reprise_build.cut import modules_with_steps
from reprise_build.errors import BuildError
from reprise_build.files import SDK
from reprise_build.project import read_project


def main() -> None:
    given = arguments.parser(__doc__).parse_args()
    try:
        project = read_project(given.project.resolve(), given.steps)
        prepared = environment.prepare(project, given.tools.resolve())
        environment.switch_python(prepared)
        modules = modules_with_steps(project)
    except (BuildError, OSError) as error:
        sys.exit(f"error: {error}")
    settings = {
        "name": project.name,
        "source": str(project.source),
        "modules": modules,
        "native_by_default": project.native_by_default,
    }
    command = [str(prepared.python), "-P", str(SDK / "serve_steps.py"), json.dumps(settings)]
    path = os.pathsep.join([str(prepared.python.parent), os.environ.get("PATH", os.defpath)])
    print(json.dumps({"command": command, "env": {"VIRTUAL_ENV": str(prepared.folder), "PATH": path}}))


if __name__ == "__main__":
    main()
