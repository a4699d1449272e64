// The threads of one call, and how they learn of Ctrl-C and time limits. They are started for the
// call and end with it, so a fork finds none.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace jaxmwu {

class ThreadGroup {
 public:
  // Called on the caller's thread with the members that are done and the worst gap. It returns
  // whether to stop early, and may throw to cancel the call. When it is called changes no answer.
  using Callback = std::function<bool(std::size_t, double)>;

  ThreadGroup(Callback callback, bool stop_requested)
      : callback_(std::move(callback)), stop_requested_(stop_requested) {}

  // Runs `work` on each of at most `threads` threads, the caller's among them.
  void run(std::size_t threads, const std::function<void()>& work) {
    std::vector<std::thread> workers;
    workers.reserve(threads);
    std::size_t finished = 0;
    guarded([&] {
      try {
        while (workers.size() + 1 < threads) {
          workers.emplace_back([&] {
            guarded(work);
            const std::lock_guard lock(mutex_);
            ++finished;
            changed_.notify_one();
          });
        }
      } catch (const std::system_error&) {  // fewer threads give the same answers
      }
      work();
    });
    for (std::unique_lock lock(mutex_); finished < workers.size();) {
      changed_.wait_for(lock, kInterval);
      lock.unlock();
      guarded([&] { poll(); });
      lock.lock();
    }
    for (std::thread& worker : workers) worker.join();
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  friend class Poller;
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kInterval{50};
  struct Cancelled {};

  // Runs the callback if it is due. Throws if the call was cancelled.
  void poll() {
    if (cancelled_) throw Cancelled{};
    if (std::this_thread::get_id() != caller_ || Clock::now() < next_poll_) return;
    next_poll_ = Clock::now() + kInterval;
    if (callback_(done_, worst_gap_.exchange(0))) stop_requested_ = true;
  }

  void guarded(const std::function<void()>& work) {
    try {
      work();
    } catch (const Cancelled&) {
    } catch (const std::exception&) {
      const std::lock_guard lock(mutex_);
      if (!failure_) failure_ = std::current_exception();
      cancelled_ = true;
    }
  }

  Callback callback_;
  std::atomic<bool> stop_requested_, cancelled_ = false;
  std::atomic<std::size_t> done_ = 0;
  std::atomic<double> worst_gap_ = 0;
  const std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point next_poll_ = Clock::now() + kInterval;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::exception_ptr failure_;
};

// Polls for interrupts on behalf of one thread, by counting its work in matrix entries.
class Poller {
 public:
  explicit Poller(ThreadGroup& threads) : threads_(threads) {}

  // Throws if the call was cancelled.
  void after(std::size_t entries) {
    entries_ += entries;
    if (entries_ < kEntriesBetweenPolls) return;
    entries_ = 0;
    threads_.poll();
  }

  bool stop_requested() const { return threads_.stop_requested_; }
  void report_done() { ++threads_.done_; }
  void report_gap(double gap) {
    if (gap > threads_.worst_gap_) threads_.worst_gap_ = gap;
  }

 private:
  static constexpr std::size_t kEntriesBetweenPolls = 1 << 18;
  ThreadGroup& threads_;
  std::size_t entries_ = 0;
};

}  // namespace jaxmwu
