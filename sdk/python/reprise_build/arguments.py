"""The arguments that `reprise` gives to both scripts."""

import argparse
from pathlib import Path


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--project", type=Path, required=True, help="the folder with pyproject.toml")
    result.add_argument("--tools", type=Path, required=True, help="where to keep the compiler and dependencies")
    result.add_argument("--steps", choices=["native", "wasm"], help="overrides `steps` in pyproject.toml")
    result.add_argument("--from-scratch", action="store_true", help="reuse no earlier component or snapshot")
    return result
