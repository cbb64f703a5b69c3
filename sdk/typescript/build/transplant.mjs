// Moves the state of one snapshot of the engine into the component of another.
//
// Two snapshots have the same code, and differ only in their memory and globals. Wrapping a snapshot changes only its
// code. So the component of one, with the state of the other, is the component of the other.

/** A core module inside a component. */
const MODULE_SECTION = 1;
/** The sections of a core module that hold its state: memory, global, data and data count. */
const STATE_SECTIONS = [5, 6, 11, 12];
const HEADER_BYTES = 8;

/** @typedef {{ id: number, body: Uint8Array }} Section */

/**
 * @param {Uint8Array} component
 * @param {Uint8Array} snapshot
 */
export function transplant(component, snapshot) {
  const state = sectionsOf(snapshot).filter(({ id }) => STATE_SECTIONS.includes(id));
  const sections = sectionsOf(component);
  // The other modules are small adapters.
  const [engine] = sections.filter(({ id }) => id === MODULE_SECTION).sort((a, b) => b.body.length - a.body.length);
  if (!engine) throw new Error("the component holds no engine");
  const replaced = sectionsOf(engine.body).map((section) => state.find(({ id }) => id === section.id) ?? section);
  engine.body = assemble(engine.body, replaced);
  return assemble(component, sections);
}

/** @param {Uint8Array} binary A module or a component. */
function sectionsOf(binary) {
  /** @type {Section[]} */
  const sections = [];
  let position = HEADER_BYTES;
  while (position < binary.length) {
    const id = binary[position++];
    let length = 0;
    for (let shift = 0, hasMore = true; hasMore; shift += 7) {
      const byte = binary[position++];
      length += (byte & 0x7f) * 2 ** shift;
      hasMore = byte >= 0x80;
    }
    sections.push({ id, body: binary.subarray(position, position + length) });
    position += length;
  }
  return sections;
}

/**
 * @param {Uint8Array} original Gives the header.
 * @param {Section[]} sections
 */
function assemble(original, sections) {
  const parts = sections.flatMap(({ id, body }) => [Uint8Array.of(id, ...leb128(body.length)), body]);
  return Buffer.concat([original.subarray(0, HEADER_BYTES), ...parts]);
}

/**
 * @param {number} value
 * @returns {number[]}
 */
function leb128(value) {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...leb128(value >>> 7)];
}
