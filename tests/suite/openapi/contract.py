"""Checks real requests and responses against the OpenAPI document."""

import json
import re
from typing import Any

import httpx
from jsonschema import Draft202012Validator


class Contract:
    def __init__(self, document: dict[str, Any]) -> None:
        self.document = document

    def operation_ids(self) -> set[str]:
        paths = self.document["paths"].values()
        return {operation["operationId"] for operations in paths for operation in operations.values()}

    def check(self, response: httpx.Response) -> None:
        """Fails unless the document describes the response, and a request that succeeded."""
        request = response.request
        operation = self._find_operation(request)
        if response.is_success and request.headers.get("content-type") == "application/json":
            # httpx sends None as an empty body, which the API reads as null.
            self._check_body(operation["requestBody"], "application/json", request.read() or b"null")

        responses = operation["responses"]
        status = str(response.status_code)
        assert status in responses or response.is_error, f"{request.url} does not describe {status}"
        described = responses.get(status) or responses["default"]
        if response.read():
            media_type = response.headers["content-type"].split(";")[0]
            self._check_body(described, media_type, response.content)
        else:
            assert "content" not in described, f"{request.url} has no body"

    def _find_operation(self, request: httpx.Request) -> Any:
        path = request.url.raw_path.decode().split("?")[0]
        for template, operations in self.document["paths"].items():
            if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), path):
                return operations[request.method.lower()]
        raise AssertionError(f"the document has no path {path}")

    def _check_body(self, described: dict[str, Any], media_type: str, body: bytes) -> None:
        assert media_type in described["content"], f"{media_type} is not in {described}"
        if media_type.endswith("json"):
            schema = described["content"][media_type]["schema"] | {"components": self.document["components"]}
            validator = Draft202012Validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)
            validator.validate(json.loads(body))
