// Finds the best dose for each age and sex. The model is made up.
// Start `crs serve`, and then run: statins [ADDRESS]
#include <iostream>
#include <random>

#include "crs/client.h"

constexpr char kStudy[] = R"(
name = "statins-cpp"
goal = "maximize"
budget = 2000
treatments = [{name = "none", dose = 0}, {name = "low", dose = 1}, {name = "high", dose = 2}]
contexts = {age = [45, 55, 65], sex = ["female", "male"]}
)";

// Quality-adjusted life years of one patient.
double simulate(const crs::Replication& run) {
  const double age = run.context["age"].number();
  const double dose = run.parameters["dose"].number();
  const double risk = (age - 45) / 10 + (run.context["sex"].text() == "male" ? 0.2 : 0);
  std::mt19937 random(run.seed);
  return std::normal_distribution<>(0.6 * (85 - age) + dose * (risk - dose / 2), 1)(random);
}

int main(int argc, char** argv) {
  try {
    const crs::Client client(argc > 1 ? argv[1] : "127.0.0.1:50051");
    const crs::Result result = client.run(client.create_session(kStudy), simulate, 20);
    for (const crs::Decision& decision : result.decisions) {
      std::cout << decision.context << ": " << decision.best << " (" << decision.confidence
                << ")\n";
    }
    for (const std::string& warning : result.warnings) std::cerr << warning << '\n';
  } catch (const crs::Error& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
