#include "crs/client.h"

#include <chrono>
#include <random>
#include <string_view>
#include <thread>

#include "connection.h"
#include "leases.h"
#include "presence.h"
#include "reading.h"
#include "shape.h"

namespace crs {
namespace {

constexpr std::size_t kMessageBytes = 4000;

std::string random_text(int words) {
  std::random_device random;
  std::string text;
  while (words--) text += std::to_string(random());
  return text;
}

// The length of the UTF-8 character at the start of `text`, or 0 if it is none.
std::size_t character_length(std::string_view text) {
  const auto first = static_cast<unsigned char>(text[0]);
  if (first < 0x80) return 1;
  const std::size_t length = first < 0xE0 ? 2 : first < 0xF0 ? 3 : 4;
  if (first < 0xC2 || first > 0xF4 || text.size() < length) return 0;
  char32_t point = first & (0x7F >> length);
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xC0) != 0x80) return 0;
    point = point << 6 | (next & 0x3F);
  }
  const bool is_overlong = point < (length == 4 ? 0x10000u : length == 3 ? 0x800u : 0x80u);
  const bool is_surrogate = point >= 0xD800 && point < 0xE000;
  return is_overlong || is_surrogate || point > 0x10FFFF ? 0 : length;
}

// An exception's text may be any bytes, and one that is not UTF-8 would spoil the whole tell.
std::string as_utf8(std::string_view text) {
  std::string valid;
  while (!text.empty()) {
    const std::size_t length = character_length(text);
    valid += length ? text.substr(0, length) : "?";
    text.remove_prefix(length ? length : 1);
  }
  return valid;
}

template <typename Output>
void answer(const v1::Assignment& assignment, const Shape& shape,
            const std::function<Output(const Replication&)>& simulate, v1::TellRequest& tell) {
  Replication replication{read(assignment.context()), assignment.treatment(),
                          read(assignment.parameters()), 0, shape.wanted(assignment)};
  const int before = tell.values_size();
  for (int position = 0; position < assignment.seeds_size(); ++position) {
    replication.seed = static_cast<std::int32_t>(assignment.seeds(position));
    try {
      const auto started = std::chrono::steady_clock::now();
      const Output output = simulate(replication);
      const Seconds took = std::chrono::steady_clock::now() - started;
      for (const double value : shape.flatten(output, replication.treatments)) {
        tell.add_values(value);
      }
      tell.add_seconds(took.count());
    } catch (const std::exception& error) {
      v1::Failure& failure = *tell.add_failures();
      failure.set_assignment_id(assignment.id());
      failure.set_position(position);
      failure.set_message(as_utf8(std::string_view(error.what()).substr(0, kMessageBytes)));
    }
  }
  tell.add_assignment_ids(assignment.id());
  tell.add_sizes(tell.values_size() - before);
}

// Work comes spelled out and is read by no index, so no edit of the study can mislead it.
template <typename Output>
void work(Connection& connection, const std::string& session,
          const std::function<Output(const Replication&)>& simulate, int batch) {
  if (batch < 1) throw Error("a batch is at least 1 replication", grpc::INVALID_ARGUMENT);
  v1::TellAndAskRequest request;
  request.set_session(session);
  v1::AskRequest& ask = *request.mutable_ask();
  ask.set_count(batch);
  ask.set_describe(true);
  ask.set_worker("c++:" + random_text(2));
  const std::string request_prefix = random_text(4) + ":";
  const Presence presence(connection, session, ask.worker());
  Leases leases(connection, session);
  for (std::uint64_t number = 0;; ++number) {
    ask.set_request_id(request_prefix + std::to_string(number));
    const v1::TellAndAskResponse response = connection.call(&Stub::TellAndAsk, request);
    const v1::AskResponse& outcome = response.ask();
    request.clear_tell();
    leases.hold(outcome.work());
    if (outcome.has_finished()) return;
    if (outcome.wait().paused()) {
      throw SessionPaused(outcome.wait().reason(), grpc::FAILED_PRECONDITION);
    }
    std::this_thread::sleep_for(Seconds(outcome.wait().retry_seconds()));
    const Shape shape(outcome.work());
    if (outcome.has_work()) shape.require<Output>();
    for (const v1::Assignment& assignment : outcome.work().assignments()) {
      answer(assignment, shape, simulate, *request.mutable_tell());
    }
  }
}

}  // namespace

Client::Client(const std::string& address, const Options& options)
    : connection_(std::make_shared<Connection>(address, options)) {}

std::string Client::create_session(const std::string& study_text) const {
  if (as_utf8(study_text) != study_text) {
    throw Error("the study's text must be UTF-8", grpc::INVALID_ARGUMENT);
  }
  v1::CreateSessionRequest request;
  request.set_study_text(study_text);
  return connection_->call(&Stub::CreateSession, request).session().name();
}

Result Client::run(const std::string& session, const Simulator& simulate, int batch) const {
  work(*connection_, session, simulate, batch);
  return result(session);
}

Result Client::run_named(const std::string& session, const NamedSimulator& simulate,
                         int batch) const {
  work(*connection_, session, simulate, batch);
  return result(session);
}

Result Client::run_named(const std::string& session, const TableSimulator& simulate,
                         int batch) const {
  work(*connection_, session, simulate, batch);
  return result(session);
}

Result Client::result(const std::string& session) const { return result_under(session, {}); }

Result Client::result_under(const std::string& session, const Named& overrides) const {
  v1::GetResultRequest request;
  request.set_session(session);
  for (const auto& [name, value] : overrides) {
    v1::Field& field = *request.add_overrides();
    field.set_name(name);
    field.mutable_value()->set_real(value);
  }
  return read(connection_->call(&Stub::GetResult, request).result());
}

}  // namespace crs
