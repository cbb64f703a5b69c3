// The request that a callback URL or a webhook delivers.

import { messageOf } from "./failure.ts";
import { assertValidator, jsonSchemaOf, type Schema, type Sent, validate, type Validator } from "./validator.ts";

/** An HTTP request whose body is a `T`. */
export interface InboundRequest<T = unknown> {
  method: "POST" | "PUT" | "PATCH";
  /** The names are in lower case. Credentials and cookies are left out. */
  headers: Record<string, string | undefined>;
  /** The text after `?`, still encoded. */
  query: string;
  /** The exact body, or null if it is not UTF-8. */
  body: string | null;
  /** The exact body in Base64, if it is not UTF-8. */
  body_base64?: string;
  /** The body's JSON, or its form's fields. For any other body it is null. */
  payload: T;
}

/** Makes a validator for a request from one for its payload: `new Channel("paid", inboundRequest(Payment))`. */
export function inboundRequest<T, Given = never>(
  payload: Validator<T, Given>,
): Schema<InboundRequest<Sent<T, Given>>, InboundRequest<T>> {
  assertValidator(payload, "the argument of `inboundRequest`");
  const standard = {
    version: 1,
    vendor: "reprise",
    jsonSchema: { input: () => requestSchema(jsonSchemaOf(payload) ?? {}) },
    validate(request: unknown) {
      if (!isRequest(request)) {
        return { issues: [{ message: "expected a request, with `method`, `headers`, `query` and `payload`" }] };
      }
      try {
        return { value: { ...request, payload: validate(payload, request.payload) } };
      } catch (error) {
        return { issues: [{ message: messageOf(error), path: ["payload"] }] };
      }
    },
  };
  return { "~standard": standard };
}

function isRequest(value: unknown): value is InboundRequest {
  const { method, headers, query, payload } = Object(value) as Partial<InboundRequest>;
  const hasHeaders = typeof headers === "object" && headers !== null;
  return typeof method === "string" && hasHeaders && typeof query === "string" && payload !== undefined;
}

function requestSchema(payload: object): object {
  return {
    type: "object",
    required: ["method", "headers", "query", "payload"],
    properties: {
      method: { type: "string" },
      headers: { type: "object", additionalProperties: { type: "string" } },
      query: { type: "string" },
      body: { type: ["string", "null"] },
      body_base64: { type: "string" },
      payload: nested(payload),
    },
  };
}

/** The payload's schema is no longer the root, so its references to its own parts get a longer path. */
function nested(schema: object): unknown {
  return JSON.parse(JSON.stringify({ ...schema, $schema: undefined }), (key, value: unknown) => {
    const isPointer = key === "$ref" && typeof value === "string" && /^#(\/|$)/.test(value);
    return isPointer ? `#/properties/payload${value.slice(1)}` : value;
  });
}
