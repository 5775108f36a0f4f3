export const NONE = -1;

/** A queue of distinct small integers, from which any can be taken in constant time. */
export class IndexList {
  /** Two links for each member, and for the sentinel after them; `NONE` for the absent. */
  readonly #links: Int32Array;
  readonly #sentinel: number;

  /** Queues that share one array, and so hold each member once between them. `has` and `remove` see them all. */
  static family(capacity: number, count: number): IndexList[] {
    const links = new Int32Array(2 * (capacity + count)).fill(NONE);
    return Array.from({ length: count }, (_, position) => new IndexList(capacity + position, links));
  }

  constructor(capacity: number, links = new Int32Array(2 * (capacity + 1)).fill(NONE)) {
    this.#sentinel = capacity;
    this.#links = links.fill(capacity, 2 * capacity, 2 * capacity + 2);
  }

  get first(): number {
    const first = this.#links[2 * this.#sentinel + 1]!;
    return first === this.#sentinel ? NONE : first;
  }

  has(index: number): boolean {
    return this.#links[2 * index] !== NONE;
  }

  /** Adds it at the end, or moves it there. */
  pushLast(index: number): void {
    this.remove(index);
    const links = this.#links;
    const last = links[2 * this.#sentinel]!;
    links[2 * index] = last;
    links[2 * index + 1] = this.#sentinel;
    links[2 * last + 1] = index;
    links[2 * this.#sentinel] = index;
  }

  remove(index: number): void {
    const links = this.#links;
    const previous = links[2 * index]!;
    if (previous === NONE) return;
    const next = links[2 * index + 1]!;
    links[2 * previous + 1] = next;
    links[2 * next] = previous;
    links[2 * index] = NONE;
  }
}
