// Assignments to variables, properties and destructuring patterns.

/** @import { MemberExpression, MethodDefinition, Node, Property, PropertyDefinition } from "estree" */
/** @import { Key, Values } from "./heap.mjs" */
/** @import { Flow } from "./index.mjs" */

import { keyOf } from "../syntax.mjs";
import { call } from "./calls.mjs";
import { ANY, NOTHING, setAt, union } from "./heap.mjs";
import { copyInto, escape, iterate, listOf, read, write } from "./objects.mjs";

/**
 * @param {Flow} flow
 * @param {Node} target
 * @param {Values} values
 */
export function assign(flow, target, values) {
  const variable = flow.syntax.variableAt(target) ?? flow.syntax.variableNamedBy(target);
  if (variable) {
    flow.heap.addAll(flow.valuesOf(variable), values);
    // Any package can read a global.
    if (variable.defs.length === 0) escape(flow, target, values);
  } else if (target.type === "MemberExpression") {
    const objects = flow.evaluate(target.object);
    const key = evaluateKey(flow, target);
    write(flow, target, objects, key, values);
    if (target.object.type === "ThisExpression") objects.forEach((object) => setAt(object.members, key).add(target));
  } else if (target.type === "AssignmentPattern") {
    assign(flow, target.left, union([values, flow.evaluate(target.right)]));
  } else if (target.type === "ObjectPattern") {
    /** @type {Key[]} */
    const taken = [];
    for (const property of target.properties) {
      if (property.type === "RestElement") {
        const rest = flow.heap.valueAt("object", property);
        copyInto(flow, property, values, rest, taken);
        assign(flow, property.argument, new Set([rest]));
      } else {
        const key = evaluateKey(flow, property);
        if (key !== ANY) taken.push(key);
        assign(flow, property.value, read(flow, property, values, key));
      }
    }
  } else if (target.type === "ArrayPattern") {
    const lists = [...values].filter(({ kind }) => kind === "list");
    const others = [...values].filter(({ kind }) => kind !== "list");
    for (const [position, element] of target.elements.entries()) {
      if (element?.type === "RestElement") {
        assign(flow, element.argument, listOf(flow, element, iterate(flow, element, values)));
      } else if (element) {
        assign(flow, element, union([read(flow, target, lists, String(position)), iterate(flow, target, others)]));
      }
    }
  }
}

/**
 * @param {Flow} flow
 * @param {MemberExpression | Property | MethodDefinition | PropertyDefinition} node
 * @returns {Key}
 */
export function evaluateKey(flow, node) {
  if (node.computed) {
    const keys = flow.evaluate(node.type === "MemberExpression" ? node.property : node.key);
    // An object as a key is turned into text.
    const methods = read(
      flow,
      node,
      [...keys].filter(({ kind }) => kind === "object"),
      "toString",
    );
    call(flow, node, methods, keys, { listed: [], spread: NOTHING });
  }
  return keyOf(node) ?? ANY;
}
