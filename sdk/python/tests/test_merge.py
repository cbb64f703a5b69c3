"""The merge rule of graphs and pipelines, on the vectors that all SDKs share."""

import unittest
from collections.abc import Callable
from functools import partial
from pathlib import Path

from reprise import Failure
from reprise._keep import keep
from reprise._merge import MAX_CHANGES, Change, Reading, last_merge, merge
from reprise._tree import Tree, dump, load

VECTORS = load((Path(__file__).parents[3] / "tests/fixtures/merge.json").read_text(encoding="utf-8"))


def play(data: Tree, rounds: list[list[Tree]], *, in_reverse: bool) -> Tree:
    changes: list[Change] = []
    for entries in rounds:
        read, last = data, last_merge(changes)
        has_update = any("update" in entry for entry in entries)
        for entry in reversed(entries) if in_reverse and not has_update else entries:
            if "update" in entry:
                data = entry["update"]
                continue
            view = partial(entry.get, "seen")
            data, changes = merge(Reading(entry["task"], read, view(read), last, view), entry["result"], data, changes)
    return data


class Vectors(unittest.TestCase):
    def check(self, case: Tree, compute: Callable[[], Tree]) -> None:
        with self.subTest(case["name"]):
            if "expected" in case:
                self.assertEqual(load(dump(compute()).text), case["expected"])
                return
            with self.assertRaises(Failure) as raised:
                compute()
            for phrase in case["refused"]:
                self.assertIn(phrase, raised.exception.message)

    def test_keep(self) -> None:
        for case in VECTORS["keep"]:
            self.check(case, partial(keep, "f", case["original"], case.get("seen", case["original"]), case["result"]))

    def test_merge(self) -> None:
        for case in VECTORS["merge"]:
            for in_reverse in (False, True):
                self.check(case, partial(play, case["data"], case["rounds"], in_reverse=in_reverse))

    def test_a_tree_keeps_the_text_of_its_numbers_and_any_string(self) -> None:
        for text in ('[1.10,-0,1E+400,{"é":null}]', r'{"\u00001":["\u00002",3,"\"\u00004"]}'):
            self.assertEqual(dump(load(text)).text, text)

    def test_the_list_of_changes_is_bounded(self) -> None:
        result = {str(key): True for key in range(MAX_CHANGES + 1)}
        data, changes = merge(Reading("a", {}, {}, 0, lambda data: data), result, {}, [])
        self.assertEqual(data, result)
        self.assertEqual(len(changes), MAX_CHANGES)
