package crs.client;

/** One run of the simulator. */
public final class Replication {
  private final Values context;
  private final String treatment;
  private final Values parameters;
  private final int seed;

  Replication(Values context, String treatment, Values parameters, int seed) {
    this.context = context;
    this.treatment = treatment;
    this.parameters = parameters;
    this.seed = seed;
  }

  /** The patient's variables. */
  public Values context() {
    return context;
  }

  /** The treatment's name. */
  public String treatment() {
    return treatment;
  }

  /** The treatment's parameters. */
  public Values parameters() {
    return parameters;
  }

  /** From 1 to 2^31 - 1. All of the run's randomness should come from it. */
  public int seed() {
    return seed;
  }
}
