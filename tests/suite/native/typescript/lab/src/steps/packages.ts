// Steps that need Node.js, its environment, and each kind of package.

import "dotenv/config";

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";

import { crc32 } from "@node-rs/crc32";
import { nanoid } from "nanoid";
import OpenAI from "openai";
import { step } from "reprise";
import { z } from "zod";

// This throws without OPENAI_API_KEY, which comes from `.env`.
const llm = new OpenAI({ baseURL: process.env.LLM_URL });

export const survey = step("survey", () => ({
  addon: crc32("hello"),
  esmOnly: nanoid(7).length,
  builtin: createHash("md5").update("hello").digest("hex").slice(0, 8),
  intl: new Date(0).toLocaleString("en-GB", { timeZone: "Asia/Tokyo" }),
  file: readFileSync(new URL("note.txt", import.meta.url), "utf8"),
}));

step("models", async () => (await llm.models.list()).data.map(({ id }) => id));

export const double = step("double", { input: z.coerce.bigint() }, (value) => value * 2n);

step("hosted", { native: false }, () => "process" in globalThis);
