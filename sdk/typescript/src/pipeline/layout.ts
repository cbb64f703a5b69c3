// A pipeline's nested stages, flattened into a list with jumps.

import type { Tree } from "../merge/tree.ts";
import { type Shape, shapeKey, type Stage, type Test } from "./stages.ts";

/** To `end`, unless there is a condition and it holds. */
interface Jump {
  unless?: Test;
  end: number;
}

export interface Call {
  step: string;
  arguments: Tree;
  /** The position that follows it. */
  after: number;
}

export class Layout {
  /** By the name of its state. */
  readonly calls = new Map<string, Call>();
  readonly #workflow: string;
  readonly #nodes: (string | Jump)[] = [];

  constructor(workflow: string, stages: Stage) {
    this.#workflow = workflow;
    this.#add(stages);
  }

  /** The state that `object` comes to from `position`, unless it comes to the end. */
  next(position: number, object: Tree): string | undefined {
    for (;;) {
      const node = this.#nodes[position];
      if (typeof node !== "object") return node;
      position = node.unless?.(object) ? position + 1 : node.end;
    }
  }

  /** Every state that `next` could give. */
  edges(start: number): string[] {
    const edges: string[] = [];
    const seen = new Set<number>();
    const visit = (position: number) => {
      const node = this.#nodes[position];
      if (node === undefined || seen.has(position)) return;
      seen.add(position);
      if (typeof node === "string") {
        edges.push(node);
        return;
      }
      if (node.unless) visit(position + 1);
      visit(node.end);
    };
    visit(start);
    return edges;
  }

  #add(stage: Stage): void {
    if (Array.isArray(stage)) {
      for (const each of stage as readonly Stage[]) this.#add(each);
      return;
    }
    const shape = (stage as { [shapeKey]?: Shape } | undefined)?.[shapeKey];
    if (!shape) {
      throw new TypeError(`"${this.#workflow}" holds a value that is no stage; declare a \`callback\`, and call it`);
    }
    if (shape.kind === "call") {
      const state = this.#unusedName(shape.step);
      this.#nodes.push(state);
      this.calls.set(state, { step: shape.step, arguments: shape.arguments, after: this.#nodes.length });
      return;
    }
    const start = this.#nodes.length;
    const test: Jump = { unless: shape.test, end: 0 };
    this.#nodes.push(test);
    this.#add(shape.kind === "if" ? shape.ifTrue : shape.body);
    // A loop jumps back to its test, and a branch past the other branch.
    const jump: Jump = { end: start };
    this.#nodes.push(jump);
    test.end = this.#nodes.length;
    if (shape.kind === "if") {
      this.#add(shape.ifFalse);
      jump.end = this.#nodes.length;
    }
  }

  #unusedName(step: string): string {
    let name = step;
    for (let repeats = 1; name === this.#workflow || this.calls.has(name); repeats++) name = `${step}_${repeats}`;
    return name;
  }
}
