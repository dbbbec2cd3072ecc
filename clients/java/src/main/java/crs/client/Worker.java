package crs.client;

import crs.v1.AskRequest;
import crs.v1.AskResponse;
import crs.v1.Assignment;
import crs.v1.Failure;
import crs.v1.TellAndAskRequest;
import crs.v1.TellRequest;
import java.util.UUID;

/** The loop of one worker: ask, simulate, tell. */
final class Worker {
  private static final int MESSAGE_LENGTH = 4000;

  private final Connection connection;
  private final String session;
  private final Simulator simulator;

  Worker(Connection connection, String session, Simulator simulator) {
    this.connection = connection;
    this.session = session;
    this.simulator = simulator;
  }

  void work(int batch) throws InterruptedException {
    String name = "java:" + UUID.randomUUID().toString().substring(0, 8);
    var ask = AskRequest.newBuilder().setCount(batch).setDescribe(true).setWorker(name);
    var tell = TellRequest.newBuilder();
    try (var leases = new Leases(connection, session)) {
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
          answer(assignment, tell);
        }
      }
    }
  }

  private void answer(Assignment assignment, TellRequest.Builder tell) throws InterruptedException {
    var context = new Values(assignment.getContextList());
    var parameters = new Values(assignment.getParametersList());
    int before = tell.getValuesCount();
    for (int position = 0; position < assignment.getSeedsCount(); position++) {
      int seed = assignment.getSeeds(position);
      var replication = new Replication(context, assignment.getTreatment(), parameters, seed);
      try {
        tell.addValues(simulate(replication));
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

  private double simulate(Replication replication) throws Exception {
    double value = simulator.simulate(replication);
    if (!Double.isFinite(value)) {
      throw new ArithmeticException("the simulator returned " + value);
    }
    return value;
  }
}
