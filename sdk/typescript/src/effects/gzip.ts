// Decodes gzip. A body may have several members, and a `DecompressionStream` takes only one. So this finds where each
// member ends, and checks that the last one does.

import { ignore } from "../pending.ts";

/** Every member begins with these bytes. */
const MAGIC = [0x1f, 0x8b, 0x08];
/** The most input to decode at once. It can grow a thousandfold. */
const PIECE_BYTES = 4096;
/** The size of a member with no content. */
const MIN_MEMBER_BYTES = 20;

/** One compressed file. A body may hold several in a row. */
class Member {
  readonly #writer: WritableStreamDefaultWriter<BufferSource>;
  #output: Uint8Array<ArrayBuffer>[] = [];
  #inputBytes = 0;
  #outputBytes = 0;
  /** The last four bytes of the input, as a little-endian number. */
  #lastWord = 0;

  constructor() {
    const { readable, writable } = new DecompressionStream("gzip");
    this.#writer = writable.getWriter();
    // A write fails with the same error.
    this.#collect(readable.getReader()).catch(ignore);
  }

  /** Whether the input ends as a member does: with the size of its content. */
  get isComplete(): boolean {
    return this.#inputBytes >= MIN_MEMBER_BYTES && this.#lastWord === this.#outputBytes % 2 ** 32;
  }

  async decode(piece: Uint8Array<ArrayBuffer>): Promise<Uint8Array<ArrayBuffer>[]> {
    await this.#writer.write(piece).catch(refuse);
    // A write waits until the output of the one before it has been read.
    await this.#writer.write(new Uint8Array()).catch(refuse);
    this.#inputBytes += piece.length;
    for (const byte of piece.subarray(-4)) this.#lastWord = ((this.#lastWord >>> 8) | (byte << 24)) >>> 0;
    return this.#output.splice(0);
  }

  /** The engine reports damage, such as a wrong checksum, only here. */
  close(): Promise<void> {
    return this.#writer.close().catch(refuse);
  }

  async #collect(reader: ReadableStreamDefaultReader<Uint8Array<ArrayBuffer>>): Promise<void> {
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      this.#outputBytes += read.value.length;
      this.#output.push(read.value);
    }
  }
}

export type Chunks = AsyncGenerator<Uint8Array<ArrayBuffer>, void>;

/** Gives the content as soon as its input has arrived. No input at all is an empty content. */
export async function* gunzip(chunks: Chunks): Chunks {
  let member: Member | undefined;
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length;) {
      const piece = firstPiece(chunk.subarray(start, start + PIECE_BYTES));
      start += piece.length;
      if (member?.isComplete && mayBeginMember(piece, 0)) {
        await member.close();
        member = undefined;
      }
      member ??= new Member();
      yield* await member.decode(piece);
    }
  }
  if (member && !member.isComplete) refuse();
  await member?.close();
}

function refuse(cause?: unknown): never {
  throw new TypeError("the body is not valid gzip: it is damaged or cut off", { cause });
}

/** Copies the bytes up to where the next member may begin. */
function firstPiece(bytes: Uint8Array<ArrayBuffer>): Uint8Array<ArrayBuffer> {
  for (let at = bytes.indexOf(0x1f, 1); at !== -1; at = bytes.indexOf(0x1f, at + 1)) {
    if (mayBeginMember(bytes, at)) return bytes.slice(0, at);
  }
  return bytes.slice();
}

function mayBeginMember(bytes: Uint8Array, at: number): boolean {
  return bytes.subarray(at, at + MAGIC.length).every((byte, index) => byte === MAGIC[index]);
}
