// Rewrites plain CommonJS modules with `import` and `export`, for the cut. esbuild would wrap each in a function, which
// can only be kept or removed whole. A module that does anything unusual stays as it is. No line moves.

/** @import { Metafile } from "esbuild" */
/** @import { Node, ObjectExpression } from "estree" */
/** @import { Edit } from "./cut/rewrite.mjs" */

import { readFileSync } from "node:fs";
import { resolve } from "node:path";

import { applyEdits } from "./cut/rewrite.mjs";
import { constantValue, keyOf, rangeOf, Syntax } from "./cut/syntax.mjs";

const NAME = /^[A-Za-z_$][\w$]*$/;

/**
 * Gives the new source of each module that can be rewritten, by its path.
 *
 * @param {string} tools
 * @param {string} folder
 * @param {Metafile["inputs"]} inputs
 */
export function rewriteCommonJs(tools, folder, inputs) {
  /** @type {Map<string, Module>} */
  const modules = new Map();
  for (const [file, { format }] of Object.entries(inputs)) {
    if (format === "esm" || !/\.c?js$/.test(file)) continue;
    const module = new Module(new Syntax(tools, new TextDecoder().decode(readFileSync(resolve(folder, file)))));
    if (module.isPlain) modules.set(file, module);
  }

  // A module is rewritten only if every `require` of it is.
  let size;
  do {
    size = modules.size;
    for (const [file, { imports }] of Object.entries(inputs)) {
      const own = imports.filter(({ external }) => !external);
      const hoistable = modules
        .get(file)
        ?.hoistable(new Map(own.map(({ original, path }) => [original, modules.get(path)])));
      const fixed = file === "<stdin>" ? [] : own.filter(({ original }) => !hoistable?.has(original));
      for (const { path } of fixed) modules.delete(path);
    }
  } while (modules.size < size);

  return new Map(
    [...modules].map(([file, module]) => {
      const targets = new Map(inputs[file]?.imports.map(({ original, path }) => [original, modules.get(path)]));
      return [resolve(folder, file), module.rewritten(targets)];
    }),
  );
}

class Module {
  /** @type {Map<string, string>} The variable behind each named export. */
  names = new Map();
  /** Whether `module.exports` becomes the default export. */
  hasDefault = false;
  /** @type {Edit[]} */
  #edits = [];
  #syntax;

  /** @param {Syntax} syntax */
  constructor(syntax) {
    this.#syntax = syntax;
    const uses = syntax.nodes.filter((node) => this.#isGlobal(node, "module") || this.#isGlobal(node, "exports"));
    const usesThis = syntax.nodes.some((node) => node.type === "ThisExpression" && !isInClass(syntax, node));
    const wholes = uses.filter((node) => this.#assignmentTo(syntax.parentOf(node)) && this.#isGlobal(node, "module"));
    const others = uses.filter((node) => !wholes.includes(node) && !this.#rewriteMainCheck(node));
    const [whole] = wholes;
    if (whole) this.isPlain = wholes.length === 1 && others.length === 0 && this.#rewriteWhole(whole, usesThis);
    else this.isPlain = others.every((node) => !usesThis && this.#rewriteProperty(node));
  }

  /**
   * The specifiers whose every `require` can move to the top without a change in meaning.
   *
   * @param {Map<string | undefined, Module | undefined>} targets The project's own modules, by specifier.
   */
  hoistable(targets) {
    const syntax = this.#syntax;
    const found = new Set(targets.keys());
    /** @type {Set<unknown>} */
    const imported = new Set();
    let hasRunOwnCode = false;
    for (const node of syntax.nodes) {
      const specifier = this.#requiredBy(node);
      if (specifier !== undefined && targets.has(specifier)) {
        // A namespace is sorted and frozen, so it can stand only for an object that is read by name.
        if (!targets.get(specifier)?.hasDefault && this.#isUsedWhole(node)) found.delete(specifier);
        if (hasRunOwnCode || !this.#loadingStatement(node)) found.delete(specifier);
        for (const variable of syntax.declaredBy(syntax.parentOf(node))) imported.add(variable);
      }
      const isShared = this.#isGlobal(node, "global") || ("name" in node && node.name === "globalThis");
      hasRunOwnCode ||= isShared || imported.has(syntax.variableAt(node));
    }
    return found;
  }

  /** @param {Map<string | undefined, Module | undefined>} targets By specifier. */
  rewritten(targets) {
    const edits = [...this.#edits];
    for (const call of this.#syntax.nodes) {
      const specifier = this.#requiredBy(call);
      const target = specifier === undefined ? undefined : targets.get(specifier);
      const statement = target && this.#loadingStatement(call);
      if (statement) edits.push({ range: rangeOf(statement), text: this.#importFor(call, target) });
    }
    const exported = [...this.names].map(([name, variable]) => `${variable} as ${name}`);
    return `${applyEdits(this.#syntax.code, edits)}\nexport { ${exported.join(", ")} };\n`;
  }

  /**
   * @param {Node} call
   * @param {Module} target
   */
  #importFor(call, target) {
    const source = JSON.stringify(this.#requiredBy(call));
    const declarator = this.#syntax.parentOf(call);
    if (declarator.type !== "VariableDeclarator") return `import ${source};`;
    const { id } = declarator;
    if (id.type !== "ObjectPattern") {
      return `import ${target.hasDefault ? "" : "* as "}${this.#syntax.textOf(id)} from ${source};`;
    }
    const pairs = id.properties.map((one) => [keyOf(one), "value" in one ? this.#syntax.textOf(one.value) : ""]);
    if (!target.hasDefault) return `import { ${pairs.map((pair) => pair.join(" as ")).join(", ")} } from ${source};`;
    const whole = this.#freeName(`module${rangeOf(call)[0]}`);
    return `import ${whole} from ${source}; ${pairs.map(([key, name]) => `const ${name} = ${whole}.${key};`).join(" ")}`;
  }

  /**
   * The statement, if it is `require(…)`, `const all = require(…)` or `const { one } = require(…)` at the top level.
   *
   * @param {Node} call
   */
  #loadingStatement(call) {
    const syntax = this.#syntax;
    const [, parent, outer, ...rest] = syntax.ancestors(call);
    if (parent?.type === "ExpressionStatement" && !outer) return parent;
    if (parent?.type !== "VariableDeclarator" || outer?.type !== "VariableDeclaration") return undefined;
    if (rest.length > 0 || outer.declarations.length > 1) return undefined;
    const isPlain =
      parent.id.type === "ObjectPattern"
        ? parent.id.properties.every((one) => hasPlainKey(one) && "value" in one && one.value.type === "Identifier")
        : parent.id.type === "Identifier";
    return isPlain ? outer : undefined;
  }

  /** @param {Node} call */
  #isUsedWhole(call) {
    const references = this.#syntax.holderOf(call)?.references.filter(({ init }) => !init) ?? [];
    return references.some(({ identifier }) => {
      const parent = this.#syntax.parentOf(/** @type {Node} */ (identifier));
      return parent.type !== "MemberExpression" || parent.object !== identifier;
    });
  }

  /**
   * `require.main === module` needs Node.js either way.
   *
   * @param {Node} node
   */
  #rewriteMainCheck(node) {
    if (this.#syntax.parentOf(node).type !== "BinaryExpression") return false;
    this.#edits.push({ range: rangeOf(node), text: "process.mainModule" });
    return true;
  }

  /**
   * @param {Node} module The first word of `module.exports = …`.
   * @param {boolean} usesThis
   */
  #rewriteWhole(module, usesThis) {
    const target = this.#syntax.parentOf(module);
    const assignment = this.#assignmentTo(target);
    if (!assignment || keyOf(target) !== "exports") return false;
    const { right } = assignment;
    const isList = right.type === "ObjectExpression" && right.properties.every(hasPlainKey) && !usesThis;
    if (isList) this.#rewriteList(assignment, right);
    else this.#edits.push({ range: rangeOf(target), text: `const ${this.#export("default", "moduleExports")}` });
    this.hasDefault = !isList;
    return true;
  }

  /**
   * Makes a statement of each property in `module.exports = { … }`.
   *
   * @param {Node} assignment
   * @param {ObjectExpression} object
   */
  #rewriteList(assignment, object) {
    let [start] = rangeOf(assignment);
    for (const property of object.properties) {
      if (property.type !== "Property") continue;
      const { value } = property;
      const name = keyOf(property) ?? "";
      const variable = this.#syntax.variableAt(value);
      if (variable && constantValue(variable)) {
        this.names.set(name, variable.name);
        continue;
      }
      let text = `; const ${this.#export(name, name)} = `;
      if (property.method && value.type === "FunctionExpression") {
        text += `${value.async ? "async " : ""}function${value.generator ? "*" : ""}`;
      }
      this.#edits.push({ range: [start, rangeOf(value)[0]], text });
      start = rangeOf(value)[1];
    }
    this.#edits.push({ range: [start, rangeOf(assignment)[1]], text: ";" });
  }

  /** @param {Node} node The first word of `exports.name` or `module.exports.name`. */
  #rewriteProperty(node) {
    const syntax = this.#syntax;
    const object = this.#isGlobal(node, "module") ? syntax.parentOf(node) : node;
    const member = syntax.parentOf(object);
    const name = member.type === "MemberExpression" ? (keyOf(member) ?? "") : "";
    if (!NAME.test(name) || (object !== node && keyOf(object) !== "exports")) return false;

    // Any other assignment is to a constant, which esbuild refuses.
    const variable = this.names.get(name);
    if (variable === undefined && !this.#assignmentTo(member)) return false;
    this.#edits.push({ range: rangeOf(member), text: variable ?? `const ${this.#export(name, name)}` });
    return true;
  }

  /**
   * @param {string} name
   * @param {string} wanted As the name of its variable.
   */
  #export(name, wanted) {
    const variable = this.#freeName(wanted);
    this.names.set(name, variable);
    return variable;
  }

  /** @param {string} wanted */
  #freeName(wanted) {
    const syntax = this.#syntax;
    const names = syntax.nodes.flatMap((node) => syntax.variableAt(node) ?? syntax.declaredBy(node));
    let name = ["default", "delete", "new"].includes(wanted) ? `${wanted}_` : wanted;
    while (names.some((variable) => variable.name === name)) name += "_";
    return name;
  }

  /**
   * The top-level statement's assignment to this node.
   *
   * @param {Node} target
   */
  #assignmentTo(target) {
    const [, assignment, statement, outer] = this.#syntax.ancestors(target);
    if (assignment?.type !== "AssignmentExpression" || statement?.type !== "ExpressionStatement") return undefined;
    return assignment.left === target && assignment.operator === "=" && !outer ? assignment : undefined;
  }

  /** @param {Node} node */
  #requiredBy(node) {
    const [argument] = node.type === "CallExpression" && this.#isGlobal(node.callee, "require") ? node.arguments : [];
    return argument?.type === "Literal" ? String(argument.value) : undefined;
  }

  /**
   * @param {Node} node
   * @param {string} name
   */
  #isGlobal(node, name) {
    const variable = this.#syntax.variableAt(node);
    return variable?.name === name && variable.defs.length === 0;
  }
}

/** @param {Node} property */
function hasPlainKey(property) {
  return property.type === "Property" && property.kind === "init" && NAME.test(keyOf(property) ?? "");
}

/**
 * @param {Syntax} syntax
 * @param {Node} node
 */
function isInClass(syntax, node) {
  return [...syntax.ancestors(node)].some(({ type }) => type === "ClassBody");
}
