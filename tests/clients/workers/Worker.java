import static java.nio.charset.StandardCharsets.UTF_8;

import crs.client.CrsClient;
import crs.client.CrsException;
import crs.client.Decision;
import crs.client.DecisionMap;
import crs.client.Replication;
import crs.client.SessionPausedException;
import crs.client.Values;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;

/** The conformance worker in Java: see worker.py. The line "stop" interrupts it. */
public class Worker {
  static final BufferedReader INPUT = new BufferedReader(new InputStreamReader(System.in));
  static final PrintStream OUT = new PrintStream(System.out, true, UTF_8);
  static final PrintStream ERR = new PrintStream(System.err, true, UTF_8);

  static double simulate(Replication run) throws IOException {
    OUT.println("seed " + run.seed());
    if ("stop".equals(INPUT.readLine())) {
      Thread.currentThread().interrupt();
    }
    Values context = run.context();
    Values parameters = run.parameters();
    long fate = run.seed() % parameters.getLong("fails_every");
    if (fate == 0) {
      throw new IOException('"' + run.treatment() + "\"\nbroke at " + run.seed());
    }
    if (fate == 1) {
      return Double.NaN;
    }
    double weight = (Double) parameters.getValues("nested").getList("weights").get(1);
    double mean = parameters.getDouble("effect") * (context.getLong("age") / 50.0 - 1);
    mean += context.getDouble("risk") * weight;
    mean +=
        (context.getString("sex").equals("f\u00e9minin") ? 0.25 : 0)
            + (context.getBoolean("smoker") ? 0.5 : 0);
    return (mean + run.seed() * 48271L % 2147483647 / 2147483647.0) * parameters.getDouble("unit");
  }

  public static void main(String[] args) throws IOException {
    Duration retryFor = Duration.ofSeconds(Long.parseLong(args[3]));
    try (var client = CrsClient.builder(args[0]).retryFor(retryFor).connect()) {
      String session = client.createSession(Files.readString(Path.of(args[1])));
      DecisionMap map = client.run(session, Worker::simulate, Integer.parseInt(args[2]));
      String last = map.details().getTreatments(map.details().getTreatmentsCount() - 1);
      for (Decision decision : map.decisions()) {
        OUT.printf(
            "decision %s %s %s %s %s %s %s%n",
            decision.context().get("age"),
            decision.context().get("sex"),
            decision.best().orElseThrow(),
            decision.confidence(),
            decision.count(last),
            decision.mean(last),
            decision.standardError(last));
      }
    } catch (CrsException error) {
      String kind = error instanceof SessionPausedException ? "paused" : "error";
      ERR.println(kind + ": " + error.getMessage());
      System.exit(1);
    }
  }
}
