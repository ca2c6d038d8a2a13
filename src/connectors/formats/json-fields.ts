import { TidemarkError } from '../../platform/errors.ts';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const MINUS = 0x2d;
const ZERO = 0x30;
const DOT = 0x2e;
/** Any number of this many digits is exact in a double, and so is its division by a power of ten that has no more. */
const EXACT_DIGITS = 15;
const POWERS_OF_TEN = Array.from({ length: EXACT_DIGITS + 1 }, (_, exponent) => Number(`1e${exponent}`));
const LITERALS = [true, false, null].map((value) => ({ value, spelling: Buffer.from(String(value)) }));

/**
 * Picks named fields out of a flat JSON object, at a fraction of the cost of `JSON.parse`, which makes a string
 * of every value. It checks all of the text, and gives undefined wherever it is not sure to agree with
 * `JSON.parse`: for nesting, escapes, text beyond ASCII, exponents, long numbers and anything malformed.
 */
export class FieldPicker {
  readonly #names: string[];
  readonly #exact: boolean;
  readonly #spellings: Buffer[];
  readonly #blank: Record<string, unknown>;
  /** What the last value read was, if it was wanted. */
  #value: unknown;

  /** With `exact`, a record must have these fields alone, in this order, and so comes out whole. */
  constructor(names: string[], exact = false) {
    this.#names = names;
    this.#exact = exact;
    this.#spellings = this.#names.map((name) => Buffer.from(name));
    this.#blank = Object.fromEntries(this.#names.map((name) => [name, undefined]));
  }

  /** The declared fields of a record that is parsed already. */
  from(parsed: Record<string, unknown>): Record<string, unknown> {
    const record = { ...this.#blank };
    for (const name of this.#names) if (Object.hasOwn(parsed, name)) record[name] = parsed[name];
    return record;
  }

  pick(bytes: Buffer, start: number, end: number): Record<string, unknown> | undefined {
    // Text that is cut short is read on into whatever follows it, and then fails the check at the end.
    let at = skipSpaces(bytes, start);
    if (bytes[at] !== 0x7b) return undefined;
    const record = { ...this.#blank };
    let members = 0;
    do {
      const nameStart = skipSpaces(bytes, at + 1);
      const nameEnd = endOfString(bytes, nameStart, end);
      if (nameEnd < 0) return undefined;
      at = skipSpaces(bytes, nameEnd);
      if (bytes[at] !== 0x3a) return undefined;
      const field = this.#find(bytes, nameStart + 1, nameEnd - 1, this.#exact ? members : 0);
      if (this.#exact && field !== members++) return undefined;
      at = this.#readValue(bytes, skipSpaces(bytes, at + 1), end, field >= 0);
      if (at < 0) return undefined;
      if (field >= 0) record[this.#names[field]!] = this.#value;
      at = skipSpaces(bytes, at);
    } while (at < end && bytes[at] === 0x2c);
    if (at >= end || bytes[at] !== 0x7d || (this.#exact && members < this.#names.length)) return undefined;
    for (at++; at < end; at++) if (bytes[at] !== 0x20 && bytes[at] !== 0x0d) return undefined;
    return record;
  }

  #find(bytes: Buffer, start: number, end: number, from: number): number {
    const spellings = this.#spellings;
    for (let field = from; field < spellings.length; field++) {
      if (spellings[field]!.length === end - start && startsWith(bytes, start, spellings[field]!)) return field;
    }
    return -1;
  }

  /** Gives where the value ends, or -1. */
  #readValue(bytes: Buffer, start: number, end: number, wanted: boolean): number {
    const first = bytes[start]!;
    if (first === QUOTE) {
      const after = endOfString(bytes, start, end);
      if (wanted && after > 0) this.#value = asciiOf(bytes, start + 1, after - 1);
      return after;
    }
    if (first === MINUS || isDigit(first)) return this.#readNumber(bytes, start);
    const literal = LITERALS.find(({ spelling }) => startsWith(bytes, start, spelling));
    this.#value = literal?.value;
    return literal ? start + literal.spelling.length : -1;
  }

  #readNumber(bytes: Buffer, start: number): number {
    const first = bytes[start] === MINUS ? start + 1 : start;
    let at = first;
    let digits = 0;
    for (; isDigit(bytes[at]!); at++) digits = digits * 10 + (bytes[at]! - ZERO);
    const whole = at - first;
    if (whole === 0 || (whole > 1 && bytes[first] === ZERO)) return -1;
    let decimals = 0;
    if (bytes[at] === DOT) {
      for (at++; isDigit(bytes[at]!); at++, decimals++) digits = digits * 10 + (bytes[at]! - ZERO);
      if (decimals === 0) return -1;
    }
    if (whole + decimals > EXACT_DIGITS) return -1;
    const size = decimals === 0 ? digits : digits / POWERS_OF_TEN[decimals]!;
    this.#value = first === start ? size : -size;
    return at;
  }
}

export function pickerFor({ fields, otherFields }: { fields?: object; otherFields?: string }): FieldPicker | undefined {
  if (otherFields !== 'drop') return undefined;
  if (fields) return new FieldPicker(Object.keys(fields));
  throw new TidemarkError('InvalidJob', "otherFields: 'drop' needs the option fields, to say which ones to keep.");
}

function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= ZERO + 9;
}

function skipSpaces(bytes: Buffer, at: number): number {
  while (bytes[at] === 0x20) at++;
  return at;
}

/** Gives the place after the closing quote, or -1. */
function endOfString(bytes: Buffer, start: number, end: number): number {
  if (bytes[start] !== QUOTE) return -1;
  for (let at = start + 1; at < end; at++) {
    const byte = bytes[at]!;
    if (byte === QUOTE) return at + 1;
    if (byte < 0x20 || byte > 0x7e || byte === BACKSLASH) return -1;
  }
  return -1;
}

function startsWith(bytes: Buffer, start: number, spelling: Buffer): boolean {
  for (let index = 0; index < spelling.length; index++) if (bytes[start + index] !== spelling[index]) return false;
  return true;
}

const CODES = Array.from({ length: 25 }, (_, length): number[] => Array(length).fill(0));

/** For a short string, a call into Node's native code costs more than the copying does. */
function asciiOf(bytes: Buffer, start: number, end: number): string {
  const codes = CODES[end - start];
  if (!codes) return bytes.toString('latin1', start, end);
  for (let index = 0; index < codes.length; index++) codes[index] = bytes[start + index]!;
  return String.fromCharCode.apply(null, codes);
}
