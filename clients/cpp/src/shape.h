// The form of one replication's answer, and how that goes on the wire.
#ifndef CRS_SHAPE_H_
#define CRS_SHAPE_H_

#include <grpcpp/support/status_code_enum.h>

#include <algorithm>
#include <cctype>
#include <cmath>
#include <numeric>
#include <sstream>
#include <type_traits>

#include "crs/client.h"
#include "crs/v1/service.pb.h"

namespace crs {

class Shape {
 public:
  using Names = std::vector<std::string>;
  using Values = std::vector<double>;

  explicit Shape(const v1::Work& work)
      : outputs_(work.outputs().begin(), work.outputs().end()),
        treatments_(work.treatments_at_once().begin(), work.treatments_at_once().end()) {}

  // Refuses a kind of simulator that could never answer this study, before it has failed a run.
  template <typename Output>
  void require() const {
    const int depth = std::is_same_v<Output, Table> ? 2 : std::is_same_v<Output, Named> ? 1 : 0;
    const int full = !treatments_.empty() + !outputs_.empty();
    if (depth == full || (depth == full - 1 && outputs_.size() == 1)) return;
    std::string advice = full == 0   ? "use run, since the study expects one number"
                         : full == 1 ? "use run_named with a crs::Named, since the study expects"
                                     : "use run_named with a crs::Table, since the study expects";
    if (!treatments_.empty()) advice += " the treatments " + listed(treatments_);
    if (full == 2) advice += ", each with";
    if (!outputs_.empty()) advice += " the outputs " + listed(outputs_);
    if (full == 0) advice += ". Or give it `outputs`, or `all_treatments_at_once`";
    throw Error(advice, grpc::INVALID_ARGUMENT);
  }

  // The treatments for which this assignment needs an answer.
  Names wanted(const v1::Assignment& assignment) const {
    if (treatments_.empty()) return {assignment.treatment()};
    Names names;
    for (const std::string& name : treatments_) {
      if (!has(assignment.excluded(), name)) names.push_back(name);
    }
    return names;
  }

  // The answer's values, by treatment and then output. One that is not wanted has NaN.
  // Throws std::range_error for a name that is missing, or a value that is not finite.
  Values flatten(double answer, const Names&) const { return of_treatment(answer, ""); }
  Values flatten(const Table& answer, const Names& wanted) const { return of_all(answer, wanted); }
  Values flatten(const Named& answer, const Names& wanted) const {
    return treatments_.empty() ? of_treatment(answer, "") : of_all(answer, wanted);
  }

 private:
  static constexpr double kLargestOutput = 1e90;  // the server refuses more, along with NaN

  template <typename Part>
  Values of_all(const std::map<std::string, Part>& answer, const Names& wanted) const {
    Values values;
    for (const std::string& name : treatments_) {
      const Values part = has(wanted, name)
                              ? of_treatment(find(answer, name, treatments_, "treatment", ""),
                                             " for treatment '" + name + "'")
                              : Values(std::max<std::size_t>(outputs_.size(), 1), std::nan(""));
      values.insert(values.end(), part.begin(), part.end());
    }
    return values;
  }

  Values of_treatment(double answer, const std::string& where) const {
    return {checked(answer, where)};
  }

  Values of_treatment(const Named& answer, const std::string& where) const {
    Values values;
    for (const std::string& name : outputs_) {
      const double value = find(answer, name, outputs_, "output", where);
      values.push_back(checked(value, " as '" + name + "'" + where));
    }
    return values;
  }

  static double checked(double value, const std::string& where) {
    if (std::abs(value) <= kLargestOutput) return value;
    std::ostringstream message;
    message << "the simulator returned " << (std::isnan(value) ? std::nan("") : value) << where;
    throw std::range_error(message.str());
  }

  template <typename Part>
  static const Part& find(const std::map<std::string, Part>& answer, const std::string& name,
                          const Names& known, const std::string& kind, const std::string& where) {
    if (const auto found = answer.find(name); found != answer.end()) return found->second;
    Names given;
    for (const auto& entry : answer) given.push_back(entry.first);
    std::string hint = "it gave " + (given.empty() ? "nothing" : listed(given));
    std::size_t least = name.size() / 2 + 1;
    for (const std::string& other : given) {
      if (has(known, other) || distance(other, name) >= least) continue;
      least = distance(other, name);
      hint = "is '" + other + "' a misspelling?";
    }
    throw std::range_error("the simulator gave no " + kind + " '" + name + "'" + where + ": " +
                           hint);
  }

  // Levenshtein's distance, whatever the case.
  static std::size_t distance(const std::string& from, const std::string& to) {
    std::vector<std::size_t> edits(to.size() + 1);
    std::iota(edits.begin(), edits.end(), 0);
    for (const unsigned char letter : from) {
      std::size_t diagonal = edits[0]++;
      for (std::size_t j = 1; j <= to.size(); ++j) {
        const auto other = static_cast<unsigned char>(to[j - 1]);
        const std::size_t replaced = diagonal + (std::tolower(letter) != std::tolower(other));
        diagonal = edits[j];
        edits[j] = std::min({replaced, edits[j] + 1, edits[j - 1] + 1});
      }
    }
    return edits.back();
  }

  template <typename List>
  static bool has(const List& names, const std::string& name) {
    return std::find(names.begin(), names.end(), name) != names.end();
  }

  static std::string listed(const Names& names) {
    std::string text;
    for (const std::string& name : names) text += (text.empty() ? "'" : ", '") + name + "'";
    return text;
  }

  const Names outputs_;
  const Names treatments_;  // empty unless one call gives them all
};

}  // namespace crs

#endif  // CRS_SHAPE_H_
