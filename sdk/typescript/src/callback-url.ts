// URLs with which somebody who has no token can reach a run.

import * as host from "#platform/durable";

import { optionBag, stringify } from "./json.ts";
import { assertInWorkflow } from "./runtime/executor.ts";
import type { Duration, Time } from "./time.ts";

/** By default a URL works for as long as its run is open. */
export interface CallbackUrlOptions {
  /** The URL is refused after this long. That does not end a `receive`. */
  expiresIn?: Duration;
  /** The URL is refused from this time on. */
  expiresAt?: Time;
  /** The URL takes one request. */
  once?: boolean;
}

/**
 * Makes an unguessable URL, which is the same on replay. Each POST to it becomes a message on the channel, and that
 * message is an `InboundRequest`.
 */
export function callbackUrl(channel: { readonly name: string } | string, options: CallbackUrlOptions = {}): string {
  assertInWorkflow("making a callback URL");
  return host.callbackUrl(typeof channel === "string" ? channel : channel.name, stringify(optionBag(options)));
}

/** Makes an unguessable link to the form of one `ask` with this action: the one that is open, or else the next. */
export function askUrl(action: string, options: Omit<CallbackUrlOptions, "once"> = {}): string {
  assertInWorkflow("making a link for an ask");
  return host.callbackUrl(action, stringify({ ...optionBag(options), ask: true }));
}
