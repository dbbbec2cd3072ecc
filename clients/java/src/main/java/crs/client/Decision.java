package crs.client;

import crs.v1.Column;
import crs.v1.Field;
import crs.v1.Result;
import java.util.ArrayList;
import java.util.Locale;
import java.util.Optional;

/** The choice for one context. NaN stands for a number that the data cannot give yet. */
public final class Decision {
  private final Result result;
  private final int row;

  Decision(Result result, int row) {
    this.result = result;
    this.row = row;
  }

  public Values context() {
    var fields = new ArrayList<Field>();
    int stride = result.getBestCount();
    for (Column column : result.getContexts().getColumnsList()) {
      int code;
      if (column.getCodesCount() > 0) {
        code = column.getCodes(row);
      } else { // a grid, whose first column changes slowest
        stride /= column.getLevelsCount();
        code = row / stride % column.getLevelsCount();
      }
      var field = Field.newBuilder().setName(column.getName()).setValue(column.getLevels(code));
      fields.add(field.build());
    }
    return new Values(fields);
  }

  /** The chosen treatment. Empty where there are no data to choose by. */
  public Optional<String> best() {
    int index = result.getBest(row);
    return index < 0 ? Optional.empty() : Optional.of(result.getTreatments(index));
  }

  /** The estimated probability that the chosen treatment is the best. */
  public double confidence() {
    return result.getConfidence(row);
  }

  /** The observations of a treatment in this context. */
  public long count(String treatment) {
    return result.getCounts(pair(treatment));
  }

  public double mean(String treatment) {
    return result.getMeans(pair(treatment));
  }

  public double standardError(String treatment) {
    return result.getStandardErrors(pair(treatment));
  }

  @Override
  public String toString() {
    return String.format(Locale.ROOT, "%s: %s (%.3f)", context(), best().orElse("?"), confidence());
  }

  private int pair(String treatment) {
    int index = result.getTreatmentsList().indexOf(treatment);
    if (index < 0) {
      throw new IllegalArgumentException("the study has no treatment '" + treatment + "'");
    }
    return row * result.getTreatmentsCount() + index;
  }
}
