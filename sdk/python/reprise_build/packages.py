"""The third-party packages that go into a component."""

import json
import re
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from . import pydantic_core
from .distributions import Distribution, Distributions
from .errors import NATIVE_STEPS_LINE, BuildError, say
from .files import digest, digest_of_files, read_files, read_or_empty, write_whole
from .installer import InstallError, install, install_once, normalized
from .project import Project

_CONNECTS = re.compile(rb"^(?:[ \t]*(?:import|from) ssl\b|(?:import|from) socket\b)", re.MULTILINE)
_ASKS_FOR_VERSION_2 = re.compile(r"[^;]*(>|>=|==|~=) *2")


@dataclass(frozen=True)
class Places:
    tools: Path
    bundled: Path
    scratch: Path
    """The project's own folder for files that are kept between builds."""


@dataclass
class Packages:
    folders: list[Path] = field(default_factory=list)
    """Each was installed for the component, and replaces any distribution with the same name."""
    distributions: list[Distribution] = field(default_factory=list)
    """From the project's environment."""
    key: str = ""
    """Changes when the files do."""

    def has_pydantic_core(self) -> bool:
        return any((folder / "pydantic_core").is_dir() for folder in self.folders)

    def python_files(self) -> dict[str, Path]:
        """By their paths in the component."""
        files = {path: each.file(path) for each in self.distributions for path in each.paths() if path.endswith(".py")}
        for folder in self.folders:
            files.update({file.relative_to(folder).as_posix(): file for file in folder.rglob("*.py")})
        return {path: file for path, file in files.items() if file.is_file()}

    def copy_to(self, target: Path) -> None:
        target.mkdir()
        for distribution in self.distributions:
            for path in distribution.paths():
                if distribution.file(path).is_file():
                    (target / path).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(distribution.file(path), target / path)
        for folder in self.folders:
            shutil.copytree(folder, target, dirs_exist_ok=True)


def for_wasm_steps(project: Project, places: Places) -> Packages:
    """All of the project's dependencies."""
    requirements = project.dependencies
    if not requirements:
        return Packages()
    pydantic = [each for each in requirements if normalized(each) == "pydantic"]
    needs_core = places.tools / f".needs-pydantic-core-{digest(requirements)}"
    try:
        if needs_core.exists() or any(map(_ASKS_FOR_VERSION_2.match, pydantic)):
            return _install_with_pydantic(requirements, pydantic, places)
        try:
            packages = _install_all(requirements, (), places)
        except InstallError as error:
            if not re.search("pydantic.core", error.output):
                raise
            packages = _install_with_pydantic(requirements, pydantic, places)
            needs_core.touch()
    except InstallError as error:
        if error.is_network_fault():
            raise
        raise BuildError(
            f"{error}\nWhile steps run in WebAssembly, each dependency needs a pure-Python wheel. "
            f"For steps to use any package, {NATIVE_STEPS_LINE}."
        ) from None
    installed = Distributions(packages.folders).by_name.get("pydantic")
    if (
        installed
        and installed.version.startswith("1.")
        and not any(re.search(r"[<=]=? *[12]", each) for each in pydantic)
    ):
        say(
            f"warning: the component gets pydantic {installed.version}, the last version in pure Python. "
            f"For version 2, depend on `pydantic>=2`, or {NATIVE_STEPS_LINE}."
        )
    return packages


def _install_with_pydantic(requirements: list[str], pydantic: list[str], places: Places) -> Packages:
    wanted = pydantic_core.RELEASE_VERSION
    if pydantic:
        folder = install_once(pydantic, places.tools, for_guest=True, options=("--no-deps",), quietly=True)
        wanted = Distributions([folder]).by_name["pydantic"].version
    version, wheels = pydantic_core.choose(wanted, places.tools, places.bundled)
    extras = "".join(re.findall(r"\[.*?\]", "".join(pydantic[:1])))
    others = [each for each in requirements if each not in pydantic]
    return _install_all([*others, f"pydantic{extras}=={version}"], ("--find-links", str(wheels)), places)


def _install_all(requirements: list[str], options: tuple[str, ...], places: Places) -> Packages:
    if not any("file:" in requirement for requirement in requirements):
        folder = install_once(requirements, places.tools, for_guest=True, options=options)
        return Packages([folder], key=folder.name)
    folder = places.scratch / "packages"  # These change under the same name.
    shutil.rmtree(folder, ignore_errors=True)
    say(f"Installing {', '.join(requirements)}")
    install(requirements, folder, for_guest=True, options=options)
    return Packages([folder], key=digest_of_files(read_files(folder)))


class Installed:
    """The packages of a project with native steps. The component gets those that workflow code uses."""

    def __init__(self, project: Project, distributions: Distributions, places: Places) -> None:
        self._project = project
        self._distributions = distributions
        self._places = places
        self._cache_file = places.scratch / "native-packages.json"
        self._cached: dict[str, bool] = json.loads(read_or_empty(self._cache_file) or "{}")
        self._allowed = {normalized(name) for name in project.workflow_packages}

    def why_native(self, name: str) -> str | None:
        """Says why a dotted name's package cannot be in the component, if it cannot."""
        providers = self._distributions.providing(name)
        needed = self._distributions.closure(each.name for each in providers)
        needed.sort(key=lambda each: each not in providers)
        is_allowed = any(each.name in self._allowed for each in providers)
        for each in [] if is_allowed else needed:
            if self._cached_answer(f"{each.metadata.name} connects", partial(_connects, each)):
                return f"{_describe(each, providers)} opens network connections"
        for each in needed:
            if each.is_compiled() and each.name != "pydantic-core" and self._pure_build(each) is None:
                return f"{_describe(each, providers)} has compiled code"
        return None

    def select(self, names: Iterable[str]) -> Packages:
        """The packages that provide these dotted names, with all that they need."""
        listed = {normalized(each): each for each in self._project.dependencies}
        direct = {each.name for name in names for each in self._distributions.providing(name)}
        direct |= ({"tzdata"} & listed.keys()) | self._allowed
        optional = [name for name in listed if name in ("email-validator", "tzdata")]
        needed = self._distributions.closure((listed.get(name, name) for name in direct), also=optional)

        packages = Packages()
        if any(each.name == "pydantic-core" for each in needed):
            packages.folders.append(self._pydantic())
        replaced = Distributions(packages.folders).by_name
        for each in needed:
            if each.name not in replaced and not each.is_compiled():
                packages.distributions.append(each)
            elif each.name not in replaced and (pure := self._pure_build(each)):
                packages.folders.append(pure)
        packages.key = digest([folder.name for folder in packages.folders], list(map(_key, packages.distributions)))
        return packages

    def _pydantic(self) -> Path:
        installed = self._distributions.by_name.get("pydantic")
        wanted = installed.version if installed else pydantic_core.RELEASE_VERSION
        version, wheels = pydantic_core.choose(wanted, self._places.tools, self._places.bundled)
        options = ("--find-links", str(wheels))
        return install_once([f"pydantic=={version}"], self._places.tools, for_guest=True, options=options, quietly=True)

    def _pure_build(self, distribution: Distribution) -> Path | None:
        """Many packages with compiled speed-ups also have a wheel without them."""
        requirement, key = f"{distribution.name}=={distribution.version}", f"{distribution.metadata.name} compiled"
        if self._cached.get(key) or not distribution.is_from_registry:
            return None
        try:
            return install_once([requirement], self._places.tools, for_guest=True, options=("--no-deps",), quietly=True)
        except InstallError as error:
            if error.is_network_fault():
                raise
            self._cached_answer(key, lambda: True)
            return None

    def _cached_answer(self, key: str, find: Callable[[], bool]) -> bool:
        if key not in self._cached:
            self._cached[key] = find()
            write_whole(self._cache_file, json.dumps(self._cached).encode())
        return self._cached[key]


def _describe(distribution: Distribution, providers: list[Distribution]) -> str:
    return "it" if distribution in providers else f"it needs `{distribution.name}`, which"


def _connects(distribution: Distribution) -> bool:
    paths = (path for path in distribution.paths() if path.endswith(".py") and "test" not in path)
    files = (distribution.file(path) for path in paths)
    return any(_CONNECTS.search(file.read_bytes()) for file in files if file.is_file())


def _key(distribution: Distribution) -> str:
    if distribution.is_from_registry:
        return distribution.metadata.name
    files = {path: distribution.file(path) for path in distribution.paths()}
    return digest_of_files({path: file.read_bytes() for path, file in files.items() if file.is_file()})
