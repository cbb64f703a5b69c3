"""Redirects, statuses and bodies, without the transport."""

import gzip
import unittest
from unittest.mock import Mock, patch

from reprise import Failure, http
from reprise._report import report


def reply(status: int, location: str = "/") -> http.StreamingResponse:
    return http.StreamingResponse(status, {"location": location}, iter(()), Mock())


def in_chunks(body: bytes, size: int, headers: dict[str, str]) -> http.StreamingResponse:
    chunks = (body[start : start + size] for start in range(0, len(body), size))
    return http.StreamingResponse(200, headers, chunks, Mock())


def get_gzip(body: bytes, size: int, **headers: str) -> http.Response:
    with patch("reprise.http.exchange", return_value=in_chunks(body, size, {"content-encoding": "gzip"})):
        return http.get("http://one/", headers={name.replace("_", "-"): value for name, value in headers.items()})


class Requests(unittest.TestCase):
    def test_a_redirect_keeps_only_what_the_next_server_should_get(self) -> None:
        replies = [reply(307, "b"), reply(308, "//two/c"), reply(303, "/d"), reply(201)]
        with patch("reprise.http.exchange", side_effect=replies) as exchange:
            self.assertEqual(http.post("http://one/x/a", params={"q": "&"}, bearer="secret", json=1).status, 201)
        sent = [call.args[0] for call in exchange.call_args_list]
        expected = [
            ("POST", "http://one/x/a?q=%26", ["authorization", "content-type", "accept-encoding"], b"1"),
            ("POST", "http://one/x/b", ["authorization", "content-type", "accept-encoding"], b"1"),
            ("POST", "http://two/c", ["content-type", "accept-encoding"], b"1"),
            ("GET", "http://two/d", ["accept-encoding"], b""),
        ]
        self.assertEqual([(each.method, each.url, list(each.headers), each.body) for each in sent], expected)

    def test_only_what_may_pass_is_retried(self) -> None:
        for status, retryable in [(302, False), (404, False), (429, True), (503, True)]:
            with patch("reprise.http.exchange", return_value=reply(status)), self.assertRaises(Failure) as caught:
                http.get("http://one/")
            self.assertEqual((caught.exception.kind, caught.exception.retryable), ("http", retryable))

    def test_a_retryable_status_passes_on_retry_after(self) -> None:
        for status, delay in [(429, '"120"'), (403, None)]:
            response = http.StreamingResponse(status, {"retry-after": "120"}, iter(()), Mock())
            with patch("reprise.http.exchange", return_value=response), self.assertRaises(Failure) as caught:
                http.get("http://one/")
            self.assertEqual(report(caught.exception).retry_after, delay)

    def test_a_member_named_retry_after_names_no_delay(self) -> None:
        class Throttled(Failure):
            retry_after = 5000

        self.assertIsNone(report(Throttled("Throttled", "slow down")).retry_after)
        self.assertEqual(report(Throttled("Throttled", "slow down", retry_after=float("nan"))).retry_after, '"nan"')


class Bodies(unittest.TestCase):
    def test_gzip_members_may_be_split_anywhere_but_must_be_whole(self) -> None:
        member = gzip.compress(b"pay " * 100)
        for size in (1, 7, 1000):
            response = get_gzip(member * 2, size)
            self.assertEqual((response.headers, response.body), ({}, b"pay " * 200))
        for length in set(range(1, 2 * len(member))) - {len(member)}:
            with self.assertRaisesRegex(Failure, "cut off"):
                get_gzip((member * 2)[:length], 7)

    def test_a_caller_that_names_an_encoding_gets_the_bytes_as_they_came(self) -> None:
        member = gzip.compress(b"pay")
        self.assertEqual(get_gzip(member, 7, accept_encoding="gzip").body, member)

    def test_lines_do_not_depend_on_where_chunks_end(self) -> None:
        body = "é\r\n\r\nb\rc\n\nd".encode()
        for size in range(1, len(body) + 1):
            self.assertEqual(list(in_chunks(body, size, {}).lines()), ["é", "", "b", "c", "", "d"])

    def test_a_closed_response_does_not_pass_for_an_empty_one(self) -> None:
        with in_chunks(b"pay", 1, {}) as response:
            lines = response.lines()
        with self.assertRaisesRegex(Failure, "closed"):
            next(lines)
