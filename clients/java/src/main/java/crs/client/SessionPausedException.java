package crs.client;

import io.grpc.Status.Code;

/** The session hands out no work until its user resumes it. The message says why. */
public final class SessionPausedException extends CrsException {
  private static final long serialVersionUID = 1;

  SessionPausedException(String reason) {
    super(reason, Code.FAILED_PRECONDITION, null);
  }
}
