// The values that the source writes out: objects, lists, functions and classes.

/** @import { ArrayExpression, Class, MethodDefinition, Node, ObjectExpression, Property } from "estree" */
/** @import { PropertyDefinition } from "estree" */
/** @import { Value } from "./heap.mjs" */
/** @import { Flow } from "./index.mjs" */

import { ANY, NOTHING, setAt } from "./heap.mjs";
import { copyInto, escape, iterate, read } from "./objects.mjs";
import { assign, evaluateKey } from "./patterns.mjs";

/**
 * @param {Flow} flow
 * @param {ObjectExpression} node
 */
export function makeObject(flow, node) {
  const object = flow.heap.valueAt("object", node);
  for (const property of node.properties) {
    if (property.type === "SpreadElement") copyInto(flow, property, flow.evaluate(property.argument), object);
    else define(flow, object, property);
  }
  return object;
}

/**
 * @param {Flow} flow
 * @param {ArrayExpression} node
 */
export function makeList(flow, node) {
  const list = flow.heap.valueAt("list", node);
  const hasSpread = node.elements.some((element) => element?.type === "SpreadElement");
  for (const [position, element] of node.elements.entries()) {
    if (element?.type === "SpreadElement") {
      flow.heap.store(list, ANY, iterate(flow, element, flow.evaluate(element.argument)));
    } else if (element) {
      flow.heap.store(list, hasSpread ? ANY : String(position), flow.evaluate(element));
    }
  }
  return list;
}

/**
 * @param {Flow} flow
 * @param {Node} node
 */
export function makeFunction(flow, node) {
  const made = flow.heap.valueAt("function", node);
  if ("id" in node && node.id) assign(flow, node.id, new Set([made]));
  if (node.type === "FunctionDeclaration") flow.heap.store(made, "prototype", [flow.heap.valueAt("object", node)]);
  return made;
}

/**
 * The fields of an instance count as those of its prototype.
 *
 * @param {Flow} flow
 * @param {Class & Node} node
 */
export function makeClass(flow, node) {
  const { heap } = flow;
  const made = heap.valueAt("class", node);
  const prototype = heap.valueAt("object", node);
  heap.store(made, "prototype", [prototype]);
  if (node.id) assign(flow, node.id, new Set([made]));
  if (node.superClass) {
    const bases = flow.evaluate(node.superClass);
    heap.addAll(made.prototypes, bases);
    heap.addAll(prototype.prototypes, read(flow, node, bases, "prototype"));
  }
  heap.addAll(flow.receiversOf(node), [made]);
  for (const member of node.body.body) {
    const isConstructor = member.type === "MethodDefinition" && member.kind === "constructor";
    if (member.type === "StaticBlock") flow.evaluate(member);
    else define(flow, member.static || isConstructor ? made : prototype, member);
  }
  return made;
}

/**
 * @param {Flow} flow
 * @param {Value} object
 * @param {Property | MethodDefinition | PropertyDefinition} member
 */
function define(flow, object, member) {
  const key = evaluateKey(flow, member);
  const values = member.value ? flow.evaluate(member.value) : NOTHING;
  const isAccessor = "kind" in member && (member.kind === "get" || member.kind === "set");
  flow.heap.addAll(setAt(isAccessor ? object.accessors : object.fields, key), values);
  setAt(object.members, key).add(member.type === "MethodDefinition" ? member.value : member);
  // The language itself calls such a method.
  if (member.computed && flow.syntax.rootOf(member.key)?.name === "Symbol") {
    escape(flow, member, values, new Set([object, flow.builtIn]));
  }
}
