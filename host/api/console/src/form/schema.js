// Reduces a JSON Schema to what decides its control.

import { isObject, keysOf, member } from "../lib/json.js";

const MAX_HOPS = 16;

/**
 * @typedef {object} Shape
 * @property {Schema} schema With references followed, and wrappers taken off.
 * @property {string | undefined} type Its one type other than null, if it has just one.
 * @property {boolean} nullable
 * @property {{ value: unknown, title?: string }[] | undefined} choices
 */

/** @param {unknown} given @param {Schema} root @returns {Shape} */
export function shapeOf(given, root) {
  let schema = asSchema(given);
  let nullable = false;
  for (let hop = 0; hop < MAX_HOPS; hop++) {
    const { $ref, allOf, anyOf, oneOf, ...own } = schema;
    const branches = anyOf ?? oneOf ?? allOf ?? [];
    const others = branches.filter((branch) => branch.type !== "null");
    nullable ||= others.length < branches.length;
    const inner = $ref ? follow($ref, root) : others.length === 1 && !own.properties ? others[0] : undefined;
    if (inner === undefined) break;
    schema = { ...asSchema(inner), ...own };
  }
  const types = [schema.type ?? (schema.properties ? "object" : [])].flat();
  const solid = types.filter((type) => type !== "null");
  return {
    schema,
    type: solid.length === 1 ? solid[0] : undefined,
    nullable: nullable || solid.length < types.length,
    choices: choicesOf(schema),
  };
}

/** `true` is a schema too, and says nothing. @param {unknown} value @returns {Schema} */
function asSchema(value) {
  return isObject(value) ? value : {};
}

/** @param {string} reference @param {Schema} root */
function follow(reference, root) {
  if (!/^#($|\/)/.test(reference)) return undefined;
  return keysOf(decodeURIComponent(reference.slice(1))).reduce(member, /** @type {unknown} */ (root));
}

/** @param {Schema} schema @returns {Shape["choices"]} */
function choicesOf(schema) {
  if (schema.enum) return schema.enum.map((value) => ({ value }));
  if (schema.const !== undefined) return [{ value: schema.const, title: schema.title }];
  const branches = (schema.oneOf ?? schema.anyOf)?.filter((branch) => branch.type !== "null").map(choicesOf);
  return branches?.length && branches.every(Boolean) ? branches.flatMap((choices) => choices ?? []) : undefined;
}
