// Checking the values that arrive, with a function or with any Standard Schema (https://standardschema.dev).

/** Checks a value that has come as JSON, and gives its typed form. It throws if the value does not fit. */
export type Decoder<T> = (value: never) => T;

/** A schema of zod, valibot or any other Standard Schema library, which accepts an `In` and gives an `Out`. */
export interface Schema<In = unknown, Out = In> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Verdict | Promise<Verdict>;
    readonly types?: { readonly input: In; readonly output: Out } | undefined;
  };
}

/** Either kind of check. It gives a `T`, and whoever sends the value passes a `Given`. */
export type Validator<T, Given = unknown> = Decoder<T> | Schema<Given, T>;

/** What a caller passes: what the schema accepts, if there is one. */
export type Sent<T, Given> = [Given] extends [never] ? T : Given;

interface Verdict {
  readonly value?: unknown;
  readonly issues?: readonly Issue[] | undefined;
}

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

/** What a library adds if it can describe its schemas. */
interface Describable {
  jsonSchema?: { input(options: { target: string }): object };
}

/** The key of a member that only the SDK uses. */
export const validatorKey = Symbol("validator");

const MAX_ISSUES = 10;

export function isSchema(value: unknown): value is Schema {
  return Boolean(value) && "~standard" in Object(value);
}

export function validate<T>(validator: Validator<T>, value: unknown): T {
  // Some libraries' schemas are functions too, so this test comes first.
  if (!isSchema(validator)) return validator(value as never);
  const verdict = validator["~standard"].validate(value);
  if (verdict instanceof Promise) {
    verdict.catch(() => {});
    throw new TypeError("its schema threw an error or is asynchronous; do asynchronous checks in a step");
  }
  if (verdict.issues) throw new TypeError(describeIssues(verdict.issues));
  return verdict.value as T;
}

function describeIssues(issues: readonly Issue[]): string {
  const shown = issues.slice(0, MAX_ISSUES).map(({ message, path = [] }) => {
    const place = path.map((segment) => String(typeof segment === "object" ? segment.key : segment)).join(".");
    return place === "" ? message : `${place}: ${message}`;
  });
  if (issues.length > MAX_ISSUES) shown.push(`and ${issues.length - MAX_ISSUES} more`);
  return shown.join("; ");
}

/** The JSON Schema of what the validator accepts, if its library can give one. */
export function jsonSchemaOf(validator: unknown): object | undefined {
  if (!isSchema(validator)) return undefined;
  try {
    return (validator["~standard"] as Describable).jsonSchema?.input({ target: "draft-2020-12" });
  } catch {
    // The schema holds a type that JSON Schema cannot express, such as a date.
    return undefined;
  }
}

/** A form is a JSON Schema, or a validator that may be able to give one. */
export function formOf(form: object | undefined): object | undefined {
  return isSchema(form) ? jsonSchemaOf(form) : form;
}

/** Refuses at once what would otherwise fail only when a value arrives. */
export function assertValidator(validator: unknown, what: string): void {
  if (!validator || typeof validator === "function" || isSchema(validator)) return;
  throw new TypeError(`${what} must be a function or a Standard Schema, such as one of zod or valibot`);
}
