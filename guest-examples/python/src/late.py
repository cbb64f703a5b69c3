from importlib import resources

from reprise import workflow


@workflow
def late_imports() -> list[object]:
    """A component has no files, yet it can import modules and read package data while it runs."""
    import statistics

    return [
        statistics.median([1, 2, 9]),
        "é".encode("cp1252").hex(),
        resources.files("json").joinpath("tool.py").is_file(),
    ]
