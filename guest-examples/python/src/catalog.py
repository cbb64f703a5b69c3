"""A pipeline whose callbacks each know only a part of a book."""

from dataclasses import dataclass
from typing import Any

from reprise.pipeline import Object, Stage, callback, pipeline, when


@dataclass
class Titled:
    title: str


@dataclass
class Contents:
    chapters: list[Titled]


@callback
def shout(item: Object[Titled]) -> None:
    item.data.title = item.data.title.upper()


@callback
def tidy_chapters(item: Object[Contents]) -> None:
    for chapter in item.data.chapters:
        chapter.title = chapter.title.strip()
    item.data.chapters.sort(key=lambda chapter: chapter.title)


@callback
def proofread(item: Object[dict[str, Any]]) -> None:
    del item.data["draft"]
    item.halt("Is it ready?", action="proofread")


@pipeline
def catalog() -> Stage:
    """Tidies a book's record. A person proofreads a draft."""
    return [
        shout,
        when(lambda item: "chapters" in item.data, tidy_chapters),
        when(lambda item: "draft" in item.data, proofread),
    ]
