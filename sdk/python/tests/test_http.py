"""Redirects and statuses, without the transport."""

import unittest
from unittest.mock import patch

from reprise import Failure, http


def reply(status: int, location: str = "/") -> http.Response:
    return http.Response(status=status, headers={"location": location}, body=b"")


class Requests(unittest.TestCase):
    def test_a_redirect_keeps_only_what_the_next_server_should_get(self) -> None:
        replies = [reply(307, "b"), reply(308, "//two/c"), reply(303, "/d"), reply(201)]
        with patch("reprise.http.exchange", side_effect=replies) as exchange:
            self.assertEqual(http.post("http://one/x/a", params={"q": "&"}, bearer="secret", json=1).status, 201)
        sent = [call.args[0] for call in exchange.call_args_list]
        expected = [
            ("POST", "http://one/x/a?q=%26", ["authorization", "content-type"], b"1"),
            ("POST", "http://one/x/b", ["authorization", "content-type"], b"1"),
            ("POST", "http://two/c", ["content-type"], b"1"),
            ("GET", "http://two/d", [], b""),
        ]
        self.assertEqual([(each.method, each.url, list(each.headers), each.body) for each in sent], expected)

    def test_only_what_may_pass_is_retried(self) -> None:
        for status, retryable in [(302, False), (404, False), (429, True), (503, True)]:
            with patch("reprise.http.exchange", return_value=reply(status)), self.assertRaises(Failure) as caught:
                http.get("http://one/")
            self.assertEqual((caught.exception.kind, caught.exception.retryable), ("http", retryable))
