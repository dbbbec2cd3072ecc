package crs.client;

import crs.v1.AskRequest;
import crs.v1.AskResponse;
import crs.v1.Assignment;
import crs.v1.Failure;
import crs.v1.TellAndAskRequest;
import crs.v1.TellRequest;
import crs.v1.Work;
import io.grpc.Status.Code;
import java.util.List;
import java.util.UUID;
import java.util.stream.Collectors;

/** The loop of one worker: ask, simulate, tell. */
final class Worker {
  private static final int MESSAGE_LENGTH = 4000;

  /** Either kind of simulator. */
  interface Model {
    Object simulate(Replication replication) throws Exception;
  }

  private final Connection connection;
  private final String session;
  private final Model model;
  private final boolean answersByName;

  Worker(Connection connection, String session, Model model, boolean answersByName) {
    this.connection = connection;
    this.session = session;
    this.model = model;
    this.answersByName = answersByName;
  }

  /** Work comes spelled out and is read by no index, so no edit of the study can mislead it. */
  @SuppressWarnings("try")
  void work(int batch) throws InterruptedException {
    String name = "java:" + UUID.randomUUID().toString().substring(0, 13);
    var ask = AskRequest.newBuilder().setCount(batch).setDescribe(true).setWorker(name);
    var tell = TellRequest.newBuilder();
    try (var presence = new Presence(connection, session, name);
        var leases = new Leases(connection, session)) {
      while (true) {
        ask.setRequestId(UUID.randomUUID().toString());
        var request =
            TellAndAskRequest.newBuilder().setSession(session).setTell(tell).setAsk(ask).build();
        AskResponse outcome = connection.call(stub -> stub.tellAndAsk(request)).getAsk();
        tell.clear();
        leases.hold(outcome.getWork());
        if (outcome.hasFinished()) {
          return;
        }
        if (outcome.getWait().getPaused()) {
          throw new SessionPausedException(outcome.getWait().getReason());
        }
        Thread.sleep(Math.round(1000 * outcome.getWait().getRetrySeconds()));
        for (Assignment assignment : outcome.getWork().getAssignmentsList()) {
          answer(assignment, outcome.getWork(), tell);
        }
      }
    }
  }

  private void answer(Assignment assignment, Work work, TellRequest.Builder tell)
      throws InterruptedException {
    var shape = new Shape(work);
    if (!answersByName && !shape.takesOneNumber()) {
      String message = "use runNamed, since the study expects " + shape.expectation();
      throw new CrsException(message, Code.INVALID_ARGUMENT, null);
    }
    String treatment = assignment.getTreatment();
    List<String> treatments =
        work.getTreatmentsAtOnceCount() == 0
            ? List.of(treatment)
            : work.getTreatmentsAtOnceList().stream()
                .filter(name -> !assignment.getExcludedList().contains(name))
                .collect(Collectors.toUnmodifiableList());
    var context = new Values(assignment.getContextList());
    var parameters = new Values(assignment.getParametersList());
    int before = tell.getValuesCount();
    for (int position = 0; position < assignment.getSeedsCount(); position++) {
      int seed = assignment.getSeeds(position);
      var replication = new Replication(context, treatment, treatments, parameters, seed);
      try {
        long started = System.nanoTime();
        Object answer = model.simulate(replication);
        double seconds = (System.nanoTime() - started) / 1e9;
        tell.addAllValues(shape.flatten(answer, treatments)).addSeconds(seconds);
      } catch (InterruptedException interruption) {
        throw interruption;
      } catch (Exception | AssertionError | StackOverflowError error) {
        String message = error.toString();
        tell.addFailures(
            Failure.newBuilder()
                .setAssignmentId(assignment.getId())
                .setPosition(position)
                .setMessage(message.substring(0, Math.min(message.length(), MESSAGE_LENGTH))));
      }
      if (Thread.interrupted()) {
        throw new InterruptedException();
      }
    }
    tell.addAssignmentIds(assignment.getId()).addSizes(tell.getValuesCount() - before);
  }
}
