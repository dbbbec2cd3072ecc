// Keeps a worker's leases alive while its simulator runs.
#ifndef CRS_LEASES_H_
#define CRS_LEASES_H_

#include <condition_variable>
#include <mutex>
#include <thread>

#include "connection.h"

namespace crs {

// Renews what is held from a thread of its own, and gives it back when it is destroyed.
class Leases {
 public:
  Leases(Connection& connection, const std::string& session) : connection_(connection) {
    held_.set_session(session);
    thread_ = std::thread([this] { renew_until_stopped(); });
  }

  ~Leases() {
    {
      std::lock_guard lock(mutex_);
      stopped_ = true;
    }
    changed_.notify_one();
    thread_.join();
    if (held_.assignment_ids().empty()) return;
    v1::ReleaseLeasesRequest request;
    request.set_session(held_.session());
    *request.mutable_assignment_ids() = held_.assignment_ids();
    connection_.try_once(&Stub::ReleaseLeases, request);
  }

  // This work, which may be none, takes the place of what was held.
  void hold(const v1::Work& work) {
    std::lock_guard lock(mutex_);
    *held_.mutable_assignment_ids() = work.assignment_ids();
    const Seconds interval(work.lease_seconds() / 3);
    if (interval > Seconds::zero() && interval != interval_) {
      interval_ = interval;
      changed_.notify_one();
    }
  }

 private:
  // A missed renewal loses nothing: a late answer counts if it is the first.
  void renew_until_stopped() {
    std::unique_lock lock(mutex_);
    while (!stopped_) {
      const bool is_due = changed_.wait_for(lock, interval_) == std::cv_status::timeout;
      if (!is_due || held_.assignment_ids().empty()) continue;
      const v1::RenewLeasesRequest request = held_;
      lock.unlock();
      connection_.try_once(&Stub::RenewLeases, request);
      lock.lock();
    }
  }

  Connection& connection_;
  std::mutex mutex_;
  std::condition_variable changed_;
  v1::RenewLeasesRequest held_;
  Seconds interval_{60};
  bool stopped_ = false;
  std::thread thread_;
};

}  // namespace crs

#endif  // CRS_LEASES_H_
