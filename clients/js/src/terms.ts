// Terms as values. Numbers and times must lose no digit on their way in or out. docs/clients.md has the table.

import { decode, decodeTimestampToTimeSpec, EXT_TIMESTAMP, ExtensionCodec } from "@msgpack/msgpack";

import { BadRequestError, LimitError } from "./errors.js";

// Any decimal of this many digits survives being a double.
const SAFE_DIGITS = 15;

/** A decimal with more digits than a number holds. */
export class Decimal {
  constructor(readonly text: string) {
    if (typeof text !== "string" || !/^-?\d+(\.\d+)?$/.test(text)) throw new TypeError(`"${text}" is not a decimal`);
  }

  toString(): string {
    return this.text;
  }
}

/** A time between two milliseconds. It keeps the microseconds, so that it names the same time when it is sent back. */
class PreciseDate extends Date {
  constructor(
    milliseconds: number,
    readonly microseconds: number,
  ) {
    super(milliseconds);
  }
}

function readNumber(text: string): number | bigint | Decimal {
  if (text[0] === "#") return text === "#sup" ? Infinity : -Infinity;
  const value = Number(text);
  if (!text.includes(".")) return Number.isSafeInteger(value) ? value : BigInt(text);
  return text.replace(/^[-0.]+|\./g, "").length <= SAFE_DIGITS || String(value) === text ? value : new Decimal(text);
}

function showNumber(value: number): string {
  if (Number.isNaN(value)) throw new BadRequestError("NaN is no value; leave the fact out, and ask `not p(X,_)`");
  if (!Number.isFinite(value)) return value > 0 ? "#sup" : "#inf";
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER) throw new LimitError(`${value} may have lost digits; pass a bigint`);
  const small = /^(-?)(\d)\.?(\d*)e-(\d+)$/.exec(String(value));
  return small ? `${small[1]}0.${"0".repeat(Number(small[4]) - 1)}${small[2]}${small[3]}` : String(value);
}

const timeOf = (milliseconds: number, microseconds: number) =>
  microseconds ? new PreciseDate(milliseconds, microseconds) : new Date(milliseconds);

function readTime(text: string): Date {
  return timeOf(Date.parse(text.replace(/(\.\d{3})\d+/, "$1")), Number(/\.\d{3}(\d{3})/.exec(text)?.[1] ?? 0));
}

export function showTime(time: Date): string {
  if (Number.isNaN(time.getTime())) throw new BadRequestError("the Date is invalid");
  const rest = time instanceof PreciseDate ? String(time.microseconds).padStart(3, "0") : "000";
  return time.toISOString().replace("Z", `${rest}Z`).replace(".000000", "");
}

const extensionCodec = new ExtensionCodec();
extensionCodec.register({
  type: EXT_TIMESTAMP,
  encode: () => null,
  decode(data) {
    const { sec, nsec } = decodeTimestampToTimeSpec(data);
    return timeOf(1000 * sec + Math.floor(nsec / 1e6), Math.floor(nsec / 1000) % 1000);
  },
});

/** Decodes a frame. An integer is a bigint only where a number would lose digits. */
export function unpack(frame: Uint8Array): unknown {
  const value = decode(frame, { extensionCodec, useBigInt64: true });
  // These bytes start msgpack's two 64-bit integers.
  return frame.includes(0xcf) || frame.includes(0xd3) ? narrowIntegers(value) : value;
}

function narrowIntegers(value: any): unknown {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (Array.isArray(value) || (value && Object.getPrototypeOf(value) === Object.prototype)) {
    for (const key of Object.keys(value)) value[key] = narrowIntegers(value[key]);
  }
  return value;
}

export type Value = number | bigint | boolean | string | Decimal | Date | Name | Compound | readonly Value[];
export type Params = Record<string, Value | { term: string }>;

const NAME = "-?_*[a-z][A-Za-z0-9_']*";
const WHOLE_NAME = new RegExp(`^${NAME}$`);
const TOKEN = new RegExp(
  String.raw`\s*(?:(?<number>-?\d+(?:\.\d+)?|#inf|#sup)|"(?<string>[^"\\]*(?:\\.[^"\\]*)*)"|@time\("(?<time>[^"]*)"\)` +
    String.raw`|(?<opening>${NAME}|-?)\(|(?<name>${NAME})|(?<sign>[,)]))`,
  "sy",
);

/** A name such as `ann`. As a parameter it stays a name, where a string would be quoted. */
export class Name {
  constructor(readonly name: string) {
    check(name);
  }

  toString(): string {
    return this.name;
  }
}

/** A term or an atom with arguments. `new Compound("car", "red", 4)` is `car("red",4)`. */
export class Compound {
  readonly args: readonly Value[];

  constructor(
    readonly name: string,
    ...args: Value[]
  ) {
    // A minus sign alone negates a tuple.
    if (name !== "-") check(name);
    this.args = args;
  }

  toString(): string {
    if (this.name === "-") return `-${show(this.args)}`;
    return this.args.length ? `${this.name}(${this.args.map(show).join(",")})` : this.name;
  }
}

function check(name: string): void {
  if (typeof name !== "string" || !WHOLE_NAME.test(name)) {
    const start = new RegExp(`^${NAME}`).exec(String(name));
    const reason = start ? `"${String(name)[start[0].length]}" cannot stand in one` : "one starts with a lower-case ASCII letter";
    throw new TypeError(`"${name}" is not a name: ${reason}; pass other text as a string`);
  }
}

export function show(value: Value): string {
  if (typeof value === "string") return `"${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  if (typeof value === "number") return showNumber(value);
  if (value instanceof Date) return `@time("${showTime(value)}")`;
  if (Array.isArray(value)) return `(${value.map(show).join(",")}${value.length === 1 ? "," : ""})`;
  if (typeof value === "bigint" || typeof value === "boolean") return String(value);
  if (value instanceof Name || value instanceof Compound || value instanceof Decimal) return String(value);
  const kinds = "numbers, bigints, strings, booleans, arrays, Date, Decimal, Name and Compound";
  throw new BadRequestError(`a term is made of ${kinds}, not ${String(value)}`);
}

/** A value that msgpack cannot hold exactly is sent as a term's text. A plain object is left to the daemon to check. */
function encoded(value: Params[string]): unknown {
  const isPlain = value == null || ["string", "boolean"].includes(typeof value) || Number.isSafeInteger(value);
  return isPlain || Object.getPrototypeOf(value) === Object.prototype ? value : { term: show(value as Value) };
}

export function encodeParams(params: Params = {}): Record<string, unknown> | undefined {
  if (Array.isArray(params) || params instanceof Map || typeof params !== "object") {
    throw new BadRequestError('params is one plain object from names to values, such as { who: "ann" } for $who');
  }
  const entries = Object.entries(params ?? {}).map(([name, value]) => [name, encoded(value)]);
  return entries.length ? Object.fromEntries(entries) : undefined;
}

/** The value of a term, from its form in a typed answer. */
export function fromTyped(value: any): Value {
  if (typeof value !== "object" || value instanceof Date) return value;
  return "decimal" in value ? readNumber(value.decimal) : parse(value.term, true);
}

/** The value of a term or an atom, from the text that kbd prints. */
export function parseTerm(text: string): Value {
  return parse(text, false);
}

function parse(text: string, booleans: boolean): Value {
  const open: { name: string; siblings: Value[] }[] = [];
  let values: Value[] = [];
  let position = 0;
  let wantsTerm = true;
  for (;;) {
    TOKEN.lastIndex = position;
    const token = TOKEN.exec(text);
    if (!token) break;
    const { number, string, time, opening, name, sign }: Record<string, string | undefined> = token.groups!;
    // Only a tuple may be empty, or end in a comma.
    const closesTuple = sign === ")" && ["", "-"].includes(open.at(-1)?.name ?? "none");
    if ((wantsTerm === Boolean(sign) && !closesTuple) || (sign && !open.length)) break;
    position = TOKEN.lastIndex;
    wantsTerm = opening !== undefined || sign === ",";
    if (opening !== undefined) {
      open.push({ name: opening, siblings: values });
      values = [];
    } else if (sign === ")") {
      const outer = open.pop()!;
      outer.siblings.push(outer.name ? new Compound(outer.name, ...values) : values);
      values = outer.siblings;
    } else if (string !== undefined) {
      values.push(string.replace(/\\(.)/gs, (_, escaped) => (escaped === "n" ? "\n" : escaped)));
    } else if (name) {
      values.push(booleans && (name === "true" || name === "false") ? name === "true" : new Name(name));
    } else if (!sign) {
      values.push(number ? readNumber(number) : readTime(time!));
    }
  }
  if (text.slice(position).trim() || open.length || wantsTerm) {
    throw new SyntaxError(`${JSON.stringify(text)} is not a term`);
  }
  return values[0]!;
}
