// Carries calls to a server, and retries them.
#ifndef CRS_CONNECTION_H_
#define CRS_CONNECTION_H_

#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <optional>
#include <random>
#include <regex>
#include <thread>

#include "crs/client.h"
#include "crs/v1/service.grpc.pb.h"

namespace crs {

using Seconds = std::chrono::duration<double>;
using Stub = v1::CrsService::Stub;
template <typename Request, typename Response>
using Method = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);

class Connection {
 public:
  Connection(const std::string& address, const Options& options)
      : address_(address),
        token_(bare(setting(options.token, "CRS_TOKEN"))),
        retry_seconds_(options.retry_seconds) {
    // gRPC would end the process over such a header.
    if (std::any_of(token_.begin(), token_.end(), [](char c) { return c < '!' || c > '~'; })) {
      throw Error("the token must be one word of printable ASCII", grpc::INVALID_ARGUMENT);
    }
    const std::string scheme = "tls://", ca_file = setting(options.ca_file, "CRS_CA_FILE");
    const bool has_scheme = address.rfind(scheme, 0) == 0;
    grpc::ChannelArguments arguments;
    arguments.SetMaxReceiveMessageSize(-1);
    arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
    arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);
    // Notices a connection that died in silence, as after a laptop's sleep.
    arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, 30'000);
    arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
    // A proxy would take "this machine" to mean itself.
    if (is_this_machine(address)) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    channel_ = grpc::CreateCustomChannel(
        address.substr(has_scheme ? scheme.size() : 0),
        has_scheme || !ca_file.empty() ? tls(ca_file) : grpc::InsecureChannelCredentials(),
        arguments);
    stub_ = v1::CrsService::NewStub(channel_);
  }

  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }

  void authorize(grpc::ClientContext& context) const {
    if (!token_.empty()) context.AddMetadata("authorization", "Bearer " + token_);
  }

  template <typename Request, typename Response>
  Response call(Method<Request, Response> method, const Request& request) {
    std::optional<std::chrono::steady_clock::time_point> first_fault;
    for (Seconds delay(0.05);; delay = std::min(2 * delay, Seconds(2))) {
      Response response;
      const grpc::Status status = send(method, request, &response, std::chrono::minutes(10));
      const grpc::StatusCode code = status.error_code();
      if (status.ok()) return response;
      if (code != grpc::UNAVAILABLE && code != grpc::DEADLINE_EXCEEDED && code != grpc::CANCELLED) {
        throw Error(status.error_message(), code);
      }
      if (!first_fault) first_fault = std::chrono::steady_clock::now();
      if (std::chrono::steady_clock::now() - *first_fault >= patience()) {
        throw Error("the server at " + address_ + " is unavailable: " + status.error_message(),
                    code);
      }
      std::random_device random;
      std::this_thread::sleep_for(delay * std::uniform_real_distribution<>(0.5, 1)(random));
    }
  }

  // One short try, for a call whose loss does no harm.
  template <typename Request, typename Response>
  void try_once(Method<Request, Response> method, const Request& request) {
    Response response;
    send(method, request, &response, std::chrono::seconds(5));
  }

 private:
  // Whether HOST:PORT, after any scheme, names the loopback interface.
  static bool is_this_machine(const std::string& address) {
    static const std::regex loopback(
        R"((.*/|dns:|ipv[46]:)?)"
        R"((([^/:]+\.)?localhost\.?|127(\.\d+){3}|0\.0\.0\.0|\[::1?\])(:\d+)?)",
        std::regex::icase);
    return std::regex_match(address, loopback);
  }

  static std::string setting(const std::string& given, const char* variable) {
    const char* found = std::getenv(variable);
    return given.empty() && found ? found : given;
  }

  // Less the byte-order mark and the line end of the file that it came from.
  static std::string bare(std::string token) {
    if (token.rfind("\xEF\xBB\xBF", 0) == 0) token.erase(0, 3);
    token.erase(token.find_last_not_of(" \t\r\n") + 1);
    return token.erase(0, token.find_first_not_of(" \t\r\n"));
  }

  static std::shared_ptr<grpc::ChannelCredentials> tls(const std::string& ca_file) {
    grpc::SslCredentialsOptions options;
    if (!ca_file.empty()) {
      std::ifstream file(ca_file, std::ios::binary);
      options.pem_root_certs.assign(std::istreambuf_iterator<char>(file), {});
      if (options.pem_root_certs.find("-----BEGIN") == std::string::npos) {
        throw Error("cannot read a certificate from " + ca_file, grpc::INVALID_ARGUMENT);
      }
    }
    return grpc::SslCredentials(options);
  }

  template <typename Request, typename Response>
  grpc::Status send(Method<Request, Response> method, const Request& request, Response* response,
                    std::chrono::seconds timeout) {
    grpc::ClientContext context;
    context.set_deadline(std::chrono::system_clock::now() + timeout);
    authorize(context);
    grpc::Status status = (*stub_.*method)(&context, request, response);
    if (status.ok()) has_answered_ = true;
    return status;
  }

  // A server that has never answered is more likely a wrong address than a restart.
  Seconds patience() const {
    return Seconds(has_answered_ ? retry_seconds_ : std::min(retry_seconds_, 10.0));
  }

  const std::string address_;
  const std::string token_;
  const double retry_seconds_;
  std::shared_ptr<grpc::Channel> channel_;
  std::unique_ptr<Stub> stub_;
  std::atomic<bool> has_answered_{false};
};

}  // namespace crs

#endif  // CRS_CONNECTION_H_
