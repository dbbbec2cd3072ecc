// Runs a simulator for a crs server. This header needs nothing of gRPC or protobuf.
#ifndef CRS_CLIENT_H_
#define CRS_CLIENT_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

#include "crs/value.h"

namespace crs {

// The server refused a call, or could not be reached.
class Error : public std::runtime_error {
 public:
  Error(const std::string& message, int code) : std::runtime_error(message), code_(code) {}
  int code() const { return code_; }  // a grpc::StatusCode

 private:
  int code_;
};

// The session hands out no work until its user resumes it. what() says why.
class SessionPaused : public Error {
 public:
  using Error::Error;
};

// One run of the simulator.
struct Replication {
  Record context;
  std::string treatment;
  Record parameters;  // the treatment's
  std::int32_t seed;  // from 1 to 2^31 - 1
};

// To report a failure, throw a std::exception, or return NaN or infinity.
using Simulator = std::function<double(const Replication&)>;

// NaN stands for a number that the data cannot give yet.
struct Estimate {
  std::string treatment;
  std::uint64_t count;
  double mean;
  double standard_error;
};

struct Decision {
  Record context;
  std::string best;   // empty where there are no data to choose by
  double confidence;  // the estimated probability that it is the best
  std::vector<Estimate> estimates;
};

// The probabilities of correct selection are estimates from the data, not guarantees.
struct Result {
  std::vector<Decision> decisions;  // one a context, in the study's order
  std::uint64_t replications;
  double pcs_expected;
  double pcs_minimum;
  double pcs_all;
  bool finished;
  bool reliable;   // false where the data contradict what the confidences assume
  bool certified;  // whether the study's stop, if it has one, was reached
  std::vector<std::string> warnings;
};

struct Options {
  std::string token;           // empty means the environment's CRS_TOKEN
  std::string ca_file;         // empty means its CRS_CA_FILE; either turns TLS on
  double retry_seconds = 600;  // how long to wait for a server that has gone away
};

class Connection;

// Threads may share a client, and each may call run().
class Client {
 public:
  // The address is HOST:PORT, or tls://HOST:PORT.
  explicit Client(const std::string& address = "127.0.0.1:50051", const Options& options = {});

  // Takes a study file's text, in TOML or JSON, and returns the session's name.
  // The same study again attaches to the session.
  std::string create_session(const std::string& study_text) const;

  // Works until the session ends, `batch` replications a call to the server.
  Result run(const std::string& session, const Simulator& simulate, int batch = 1) const;

  // The decision map as it stands.
  Result result(const std::string& session) const;

 private:
  std::shared_ptr<Connection> connection_;
};

}  // namespace crs

#endif  // CRS_CLIENT_H_
