// A pipeline whose callbacks each know only a part of a book.

import { callback, pipeline, type PipelineObject, when } from "reprise";

interface Titled {
  title: string;
}

// These drop other fields, as schemas of zod do.
const toTitled = ({ title }: Titled) => ({ title });
const toContents = ({ chapters }: { chapters: Titled[] }) => ({ chapters: chapters.map(toTitled) });

const shout = callback("shout", { data: toTitled }, ({ data }) => {
  data.title = data.title.toUpperCase();
});

const tidyChapters = callback("tidy_chapters", { data: toContents }, ({ data }) => {
  for (const chapter of data.chapters) chapter.title = chapter.title.trim();
  data.chapters.sort((one, other) => one.title.localeCompare(other.title));
});

const proofread = callback("proofread", (item: PipelineObject<{ draft?: boolean }>) => {
  delete item.data.draft;
  item.halt("Is it ready?", { action: "proofread" });
});

pipeline("catalog", { description: "Tidies a book's record. A person proofreads a draft." }, () => [
  shout(),
  when<object>(({ data }) => "chapters" in data, tidyChapters()),
  when<object>(({ data }) => "draft" in data, proofread()),
]);
