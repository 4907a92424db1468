export const ERROR_CODES = [
  "invalid_request",
  "unsupported_version",
  "unauthorized",
  "token_expired",
  "forbidden",
  "refused",
  "infected",
  "not_found",
  "not_open",
  "key_reused",
  "key_exists",
  "wrong_offset",
  "window_exceeded",
  "chunk_too_large",
  "size_mismatch",
  "checksum_mismatch",
  "file_too_large",
  "type_not_allowed",
  "too_many_active",
  "daily_limit_reached",
  "rate_limited",
  "busy",
  "draining",
  "taken_over",
  "rewound",
  "unavailable",
  "cancelled",
  "expired",
  "already_completed",
  "not_completed",
  "import_failed",
  "file_unreadable",
  "client_closed",
  "internal",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** The errors after which repeating the same request later can succeed. */
const RETRYABLE: ErrorCode[] = [
  "token_expired",
  "not_open",
  "wrong_offset",
  "window_exceeded",
  "rate_limited",
  "busy",
  "draining",
  "taken_over",
  "rewound",
  "unavailable",
  "internal",
];

export interface ErrorHints {
  /** The offset that the gateway wants next. */
  offset?: number;
  /** Milliseconds to wait before a retry. */
  retryAfter?: number;
}

/** An error as it is sent over the wire. */
export interface ErrorBody extends ErrorHints {
  code: ErrorCode;
  message: string;
  retryable: boolean;
}

/**
 * The error class of both the gateway and the client. Its message is safe to show to the uploader; its
 * `cause` is not.
 */
export class PartwayError extends Error {
  override readonly name = "PartwayError";
  readonly code: ErrorCode;
  readonly retryable: boolean;
  readonly offset?: number;
  readonly retryAfter?: number;

  constructor(
    code: ErrorCode,
    message: string,
    details: ErrorHints & { cause?: unknown; retryable?: boolean } = {},
  ) {
    super(message, "cause" in details ? { cause: details.cause } : undefined);
    this.code = code;
    this.retryable = details.retryable ?? RETRYABLE.includes(code);
    this.offset = details.offset;
    this.retryAfter = details.retryAfter;
  }

  /** Trusts the sender's `retryable`, so that an old client handles a newer gateway's codes. */
  static fromBody(body: ErrorBody): PartwayError {
    return new PartwayError(body.code, body.message, body);
  }

  toJSON(): ErrorBody {
    const { code, message, retryable, offset, retryAfter } = this;
    return {
      code,
      message,
      retryable,
      ...(offset !== undefined && { offset }),
      ...(retryAfter !== undefined && { retryAfter }),
    };
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is PartwayError {
  return error instanceof PartwayError && codes.includes(error.code);
}
