"""The pytest fixture."""

from collections.abc import Iterator

import pytest

from ._server import Server


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "reprise(**options): the options of `reprise.testing.Server` for this test")


@pytest.fixture
def reprise_server(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> Iterator[Server]:
    """An engine of this test's own, with the project deployed. `REPRISE_SERVER` names it while the test runs."""
    marker = request.node.get_closest_marker("reprise")
    options = dict(marker.kwargs) if marker else {}
    folders = (folder for folder in request.path.parents if (folder / "pyproject.toml").exists())
    with Server(options.pop("project", next(folders, request.config.rootpath)), **options) as server:
        monkeypatch.setenv("REPRISE_SERVER", server.url)
        monkeypatch.delenv("REPRISE_NAMESPACE", raising=False)
        monkeypatch.delenv("REPRISE_TOKEN", raising=False)
        yield server
