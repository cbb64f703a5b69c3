// Parses server-sent events.

/** @typedef {{ name: string, id: string, data: string }} ServerEvent */

/** Far more than any event of the daemon's. */
const MAX_EVENT_LENGTH = 16 * 1024 * 1024;

/** Use one for each connection, so that an event that was cut off is dropped. */
export class EventParser {
  #decoder = new TextDecoder();
  #partialLine = "";
  /** @type {ServerEvent} */
  #event = { name: "", id: "", data: "" };

  /**
   * Gives the events that these bytes complete.
   *
   * @param {Uint8Array} bytes
   */
  push(bytes) {
    const lines = (this.#partialLine + this.#decoder.decode(bytes, { stream: true })).split("\n");
    this.#partialLine = lines.pop() ?? "";

    /** @type {ServerEvent[]} */
    const events = [];
    for (const line of lines) {
      if (line !== "" && line !== "\r") {
        this.#addField(line);
        continue;
      }
      if (this.#event.data !== "") events.push(this.#event);
      this.#event = { name: "", id: "", data: "" };
    }
    if (this.#partialLine.length + this.#event.data.length > MAX_EVENT_LENGTH) {
      throw new RangeError("an event is over 16 MiB; check that the server is a Reprise daemon");
    }
    return events;
  }

  /**
   * Spaces around a value mean nothing, since all data is JSON.
   *
   * @param {string} line
   */
  #addField(line) {
    const value = line.slice(line.indexOf(":") + 1).trim();
    if (line.startsWith("event:")) this.#event.name = value;
    if (line.startsWith("id:")) this.#event.id = value;
    if (line.startsWith("data:")) this.#event.data += `${value}\n`;
  }
}
