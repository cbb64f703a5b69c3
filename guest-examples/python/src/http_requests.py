"""What the conformance suite runs to test the HTTP client."""

from dataclasses import dataclass

from reprise import http, step, workflow


@dataclass
class Outgoing:
    method: str
    url: str
    headers: dict[str, str]
    body: str


@dataclass
class Incoming:
    status: int
    body: str


@step(retries=0)
def send_request(outgoing: Outgoing) -> Incoming:
    response = http.request(outgoing.method, outgoing.url, headers=outgoing.headers, body=outgoing.body, check=False)
    return Incoming(response.status, response.text)


@workflow
def request(outgoing: Outgoing) -> Incoming:
    return send_request(outgoing)


@dataclass
class Events:
    url: str
    acknowledge: str


@step(retries=0)
def read_lines(events: Events) -> list[str]:
    lines = []
    with http.stream("GET", events.url) as response:
        for line in response.lines():
            lines.append(line)
            if line.startswith("data"):
                http.get(events.acknowledge)
    return lines


@workflow
def listen(events: Events) -> list[str]:
    return read_lines(events)
