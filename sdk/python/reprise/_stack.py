"""Stack traces."""

import os
import traceback

hidden = [os.path.dirname(__file__) + os.sep, "<frozen import"]
"""The beginnings of the paths whose frames are left out."""

shown_as: dict[str, str] = {}
"""Folders, and what to show in their place."""


def format_stack(error: BaseException) -> str:
    """The usual traceback, without the frames of the SDK and of `import`."""
    report = traceback.TracebackException.from_exception(error, lookup_lines=False)
    reports = [report]
    while reports:
        each = reports.pop()
        each.stack[:] = [frame for frame in each.stack if not frame.filename.startswith(tuple(hidden))]
        for frame in each.stack:
            frame.colno = None  # To underline a column, Python opens a file, which the host would report as refused.
        reports += filter(None, (each.__cause__, each.__context__, *(each.exceptions or ())))
    text = "".join(report.format()).replace("reprise._failure.", "reprise.")
    for folder, shown in shown_as.items():
        text = text.replace(f'File "{folder}/', f'File "{shown}')
    return text.rstrip()
