// Works out what a call in the source calls, and with what.

/** @import { CallExpression as Call, Node } from "estree" */
/** @import { Arguments } from "./calls.mjs" */
/** @import { Values } from "./heap.mjs" */
/** @import { Flow } from "./index.mjs" */

import { isLogging, isMutatingMethod } from "../changes.mjs";
import { loadedBy, sdkName } from "../imports.mjs";
import { keyOf } from "../syntax.mjs";
import { callGlobal, callInherited } from "./built-ins.mjs";
import { argumentAt, argumentsFrom, call, construct } from "./calls.mjs";
import { ANY, NOTHING, union } from "./heap.mjs";
import { escape, iterate, read, write } from "./objects.mjs";
import { evaluateKey } from "./patterns.mjs";

/**
 * @param {Flow} flow
 * @param {Call} node
 * @returns {Values}
 */
export function evaluateCall(flow, node) {
  const { callee } = node;
  const loaded = loadedBy(node);
  if (loaded !== undefined) return flow.moduleAt(loaded);
  if (sdkName(flow.syntax, callee) !== undefined) return callSdk(flow, node);

  const args = evaluateArguments(flow, node.arguments);
  const global = globalName(flow, callee);
  const known = global === undefined ? undefined : callGlobal(flow, node, global, args);
  if (known) return known;
  if (callee.type === "Identifier" && callee.name === "__export") return fillNamespace(flow, node, args);

  if (callee.type === "Super") return construct(flow, node, flow.basesAround(callee), flow.evaluate(callee), args);
  if (node.type === "NewExpression") return evaluateNew(flow, node, flow.evaluate(callee), args);
  if (callee.type !== "MemberExpression" || flow.syntax.variableAt(callee)) {
    return call(flow, node, flow.evaluate(callee), NOTHING, args);
  }

  const key = evaluateKey(flow, callee);
  const results = [...flow.evaluate(callee.object)].flatMap((receiver) => {
    if (receiver.isForeign && isLogging(node)) return [callGlobal(flow, node, "console.log", args) ?? NOTHING];
    if (receiver.isForeign && isMutatingMethod(keyOf(callee))) write(flow, node, [receiver], ANY, NOTHING);
    const isOwn = typeof key === "string" && !receiver.isForeign;
    const inherited = isOwn ? callInherited(flow, node, receiver, key, args) : undefined;
    if (inherited && !receiver.fields.has(key) && receiver.prototypes.size === 0) return [inherited];
    const methods = read(flow, callee, [receiver], key);
    return [inherited ?? NOTHING, call(flow, node, methods, new Set([receiver]), args)];
  });
  return union(results);
}

/**
 * The SDK changes none of its arguments. It never calls the function of a native step in the component.
 *
 * @param {Flow} flow
 * @param {Call} node
 */
function callSdk(flow, node) {
  const isNative = flow.declarations.kinds.get(node) === "native step";
  for (const argument of node.arguments) {
    const isBody = isNative && argument === node.arguments.at(-1) && argument.type !== "SpreadElement";
    if (!isBody) escape(flow, argument, argumentsFrom(evaluateArguments(flow, [argument]), 0));
  }
  return flow.primitive;
}

/**
 * @param {Flow} flow
 * @param {Node} node
 * @param {Values} classes
 * @param {Arguments} args
 */
function evaluateNew(flow, node, classes, args) {
  const own = [...classes].filter(({ isForeign }) => !isForeign);
  const foreign = [...classes].filter(({ isForeign }) => isForeign);
  const results = [call(flow, node, foreign, NOTHING, args)];
  if (own.length > 0) {
    const instance = flow.heap.valueAt("object", node);
    const instances = new Set([instance]);
    flow.heap.addAll(instance.prototypes, read(flow, node, own, "prototype"));
    results.push(instances, construct(flow, node, own, instances, args));
  }
  return union(results);
}

/**
 * esbuild writes `import * as all` as `__export(all, { name: () => name })`.
 *
 * @param {Flow} flow
 * @param {Node} node
 * @param {Arguments} args
 */
function fillNamespace(flow, node, args) {
  for (const getters of argumentAt(args, 1)) {
    for (const key of getters.fields.keys()) {
      const values = call(flow, node, read(flow, node, [getters], key), NOTHING, { listed: [], spread: NOTHING });
      write(flow, node, argumentAt(args, 0), key, values);
    }
  }
  return NOTHING;
}

/**
 * @param {Flow} flow
 * @param {Node[]} nodes
 * @returns {Arguments}
 */
function evaluateArguments(flow, nodes) {
  const all = nodes.map((node) =>
    node.type === "SpreadElement" ? iterate(flow, node, flow.evaluate(node.argument)) : flow.evaluate(node),
  );
  const firstSpread = nodes.findIndex(({ type }) => type === "SpreadElement");
  if (firstSpread < 0) return { listed: all, spread: NOTHING };
  return { listed: all.slice(0, firstSpread), spread: union([flow.primitive, ...all.slice(firstSpread)]) };
}

/**
 * The name of a global or of its member, such as `Object.keys`.
 *
 * @param {Flow} flow
 * @param {Node} callee
 */
function globalName({ syntax }, callee) {
  const node = syntax.valueOf(callee);
  const variable = syntax.variableAt(node.type === "MemberExpression" ? node.object : node);
  if (!variable || variable.defs.length > 0) return undefined;
  return node.type === "MemberExpression" ? `${variable.name}.${keyOf(node)}` : variable.name;
}
