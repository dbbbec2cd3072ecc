package crs.client;

import io.grpc.Status.Code;

/** The server refused a call, or could not be reached. */
public class CrsException extends RuntimeException {
  private static final long serialVersionUID = 1;

  private final Code code;

  CrsException(String message, Code code, Throwable cause) {
    super(message, cause);
    this.code = code;
  }

  /** Leaves the thread marked as interrupted, for the caller to see. */
  static CrsException interrupted(InterruptedException cause) {
    Thread.currentThread().interrupt();
    return new CrsException("interrupted", Code.CANCELLED, cause);
  }

  /** The call's gRPC status. */
  public Code code() {
    return code;
  }
}
