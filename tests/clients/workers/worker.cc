// The conformance worker in C++: see worker.py. The line "stop" throws what is no std::exception.
#include <cmath>
#include <fstream>
#include <iostream>
#include <iterator>

#include "crs/client.h"

struct Stop {};

double simulate(const crs::Replication& run) {
  std::cout << "seed " << run.seed << std::endl;
  std::string line;
  if (std::getline(std::cin, line) && line == "stop") throw Stop{};
  const crs::Record &context = run.context, &parameters = run.parameters;
  const auto fate = run.seed % parameters["fails_every"].integer();
  if (fate == 0) {  // the message ends in bytes that are not UTF-8
    const std::string end = std::to_string(run.seed) + " \xe9 \xed\xa0\x80 \xf0";
    throw std::runtime_error('"' + run.treatment + "\"\nbroke at " + end);
  }
  if (fate == 1) return std::nan("");
  double mean = parameters["effect"].number() * (context["age"].integer() / 50.0 - 1);
  mean += context["risk"].number() * parameters["nested"].record()["weights"].list()[1].number();
  mean += 0.25 * (context["sex"].text() == "féminin") + 0.5 * context["smoker"].boolean();
  return (mean + run.seed * 48271LL % 2147483647 / 2147483647.0) * parameters["unit"].number();
}

int main(int, char** argv) try {
  crs::Options options;
  options.retry_seconds = std::stod(argv[4]);
  const crs::Client client(argv[1], options);
  std::ifstream study(argv[2]);
  const std::string session = client.create_session({std::istreambuf_iterator<char>(study), {}});
  std::cout.precision(17);
  const crs::Result result = client.run(session, simulate, std::stoi(argv[3]));
  for (const crs::Decision& decision : result.decisions) {
    const crs::Estimate& last = decision.estimates.back();
    std::cout << "decision " << decision.context["age"] << ' ' << decision.context["sex"] << ' '
              << decision.best << ' ' << decision.confidence << ' ' << last.count << ' '
              << last.mean << ' ' << last.standard_error << '\n';
  }
} catch (const crs::SessionPaused& error) {
  std::cerr << "paused: " << error.what() << '\n';
  return 1;
} catch (const crs::Error& error) {
  std::cerr << "error: " << error.what() << '\n';
  return 1;
} catch (Stop) {
  return 1;
}
