import type { ErrorCode } from "../client/protocol.ts";

const STATUS: Record<ErrorCode, number> = {
  BadRequest: 400,
  Unauthenticated: 401,
  WrongUser: 403,
  NotFound: 404,
  StaleSequence: 409,
  TooLarge: 413,
  TooManyRequests: 429,
  Unavailable: 503,
};

/** An answer other than success. Its message goes to the client. */
export class HttpRefusal extends Error {
  readonly status: number;

  constructor(
    readonly code: ErrorCode,
    message: string,
  ) {
    super(message);
    this.status = STATUS[code];
  }
}

export const badRequest = (message: string): HttpRefusal => new HttpRefusal("BadRequest", message);
export const unavailable = (message: string): HttpRefusal => new HttpRefusal("Unavailable", message);

export interface Answer {
  status?: number;
  headers?: Record<string, string>;
  /** JSON. */
  body: string;
}
