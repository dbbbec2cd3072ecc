import crs.client.CrsClient;
import crs.client.Replication;
import java.util.Random;

/** Finds the best dose for each age and sex. The model is made up. Start `crs serve` first. */
public class Statins {
  static final String STUDY =
      """
      name = "statins-java"
      goal = "maximize"
      budget = 2000
      treatments = [{name = "none", dose = 0}, {name = "low", dose = 1}, {name = "high", dose = 2}]
      contexts = {age = [45, 55, 65], sex = ["female", "male"]}
      """;

  /** Quality-adjusted life years of one patient. */
  static double simulate(Replication run) {
    double age = run.context().getDouble("age");
    double dose = run.parameters().getDouble("dose");
    double risk = (age - 45) / 10 + (run.context().getString("sex").equals("male") ? 0.2 : 0);
    return 0.6 * (85 - age) + dose * (risk - dose / 2) + new Random(run.seed()).nextGaussian();
  }

  public static void main(String[] args) {
    try (var client = CrsClient.connect(args.length > 0 ? args[0] : "127.0.0.1:50051")) {
      System.out.println(client.run(client.createSession(STUDY), Statins::simulate, 20));
    }
  }
}
