package crs.client;

/** Your model. */
@FunctionalInterface
public interface Simulator {
  /** The output of one run. To report a failure, throw, or return NaN or infinity. */
  double simulate(Replication replication) throws Exception;
}
