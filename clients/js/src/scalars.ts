// Numbers and times, which must lose no digit on their way in or out.

import { decode, decodeTimestampToTimeSpec, EXT_TIMESTAMP, ExtensionCodec } from "@msgpack/msgpack";

import { BadRequestError, LimitError } from "./errors.js";

// Any decimal of this many digits survives being a double.
const SURE_DIGITS = 15;

/** A decimal with more digits than a number holds. */
export class Decimal {
  constructor(readonly text: string) {
    if (typeof text !== "string" || !/^-?\d+(\.\d+)?$/.test(text)) throw new TypeError(`"${text}" is not a decimal`);
  }

  toString(): string {
    return this.text;
  }
}

/** A time between two milliseconds. It keeps the rest, so that it names the same time when it is sent back. */
class PreciseDate extends Date {
  constructor(
    milliseconds: number,
    readonly microseconds: number,
  ) {
    super(milliseconds);
  }
}

export function readNumber(text: string): number | bigint | Decimal {
  if (text[0] === "#") return text === "#sup" ? Infinity : -Infinity;
  const value = Number(text);
  if (!text.includes(".")) return Number.isSafeInteger(value) ? value : BigInt(text);
  return text.replace(/^[-0.]+|\./g, "").length <= SURE_DIGITS || String(value) === text ? value : new Decimal(text);
}

export function showNumber(value: number): string {
  if (Number.isNaN(value)) throw new BadRequestError("NaN is no value; leave the fact out, and ask `not p(X,_)`");
  if (!Number.isFinite(value)) return value > 0 ? "#sup" : "#inf";
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER) throw new LimitError(`${value} may have lost digits; pass a bigint`);
  const small = /^(-?)(\d)\.?(\d*)e-(\d+)$/.exec(String(value));
  return small ? `${small[1]}0.${"0".repeat(Number(small[4]) - 1)}${small[2]}${small[3]}` : String(value);
}

const timeOf = (milliseconds: number, microseconds: number) =>
  microseconds ? new PreciseDate(milliseconds, microseconds) : new Date(milliseconds);

export function readTime(text: string): Date {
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

/** An integer is a bigint only where a number would lose digits. */
export function unpack(frame: Uint8Array): unknown {
  const value = decode(frame, { extensionCodec, useBigInt64: true });
  // These bytes start msgpack's two 64-bit integers.
  return frame.includes(0xcf) || frame.includes(0xd3) ? narrowed(value) : value;
}

function narrowed(value: any): unknown {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (Array.isArray(value) || (value && Object.getPrototypeOf(value) === Object.prototype)) {
    for (const key of Object.keys(value)) value[key] = narrowed(value[key]);
  }
  return value;
}
