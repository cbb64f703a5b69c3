// Teaches `Promise.race`, `any` and `all` to give back the messages and locks that their result leaves out.

import { Claim } from "./claim.ts";

type Combinator = (branches: Iterable<unknown>) => Promise<unknown>;
/** Reads a branch that has finished. */
type Reader = (() => unknown) & { branch: unknown };

const all: Combinator = Promise.all.bind(Promise);

class Combined extends Claim<unknown, Reader | Reader[]> {
  readonly #combine: Combinator;
  readonly #branches: unknown[];
  /** The claims that this one holds. */
  #held: Claim<unknown>[] = [];

  constructor(combine: Combinator, branches: unknown[]) {
    super();
    this.#combine = combine;
    this.#branches = branches;
    void this.attempt;
  }

  protected begin(): Promise<Reader | Reader[]> {
    this.#held = this.#branches.filter((branch) => branch instanceof Claim);
    const attempt = this.#combine(this.#branches.map(hold)) as Promise<Reader | Reader[]>;
    const keep = (winners: Reader[]) => {
      if (this.isCurrent(attempt)) this.#releaseExcept(new Set(winners.map((winner) => winner.branch)));
    };
    attempt.then(
      (winners) => keep([winners].flat()),
      () => keep([]),
    );
    return attempt;
  }

  protected take(winners: Reader | Reader[]): unknown {
    return Array.isArray(winners) ? all(winners.map((read) => read())) : winners();
  }

  protected giveUp(): void {
    this.#releaseExcept(new Set());
  }

  #releaseExcept(winners: Set<unknown>): void {
    for (const claim of this.#held) if (!winners.has(claim)) claim.release();
    this.#held = this.#held.filter((claim) => winners.has(claim));
  }
}

function hold(branch: unknown): Promise<Reader> {
  return branch instanceof Claim
    ? branch.hold().then((held) => Object.assign(() => branch.read(held), { branch }))
    : Promise.resolve(branch).then((value) => Object.assign(() => value, { branch }));
}

export function installCombinators(): void {
  for (const name of ["all", "any", "race"] as const) {
    const native = Reflect.get(Promise, name) as Combinator;
    const combine = native.bind(Promise);
    function aware(this: unknown, iterable: Iterable<unknown>): Promise<unknown> {
      const branches = [...iterable];
      const hasClaim = branches.some((branch) => branch instanceof Claim);
      return hasClaim ? new Combined(combine, branches) : native.call(this, branches);
    }
    Reflect.set(Promise, name, aware);
  }
}
