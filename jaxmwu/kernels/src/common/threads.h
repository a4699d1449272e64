// The threads of one call, and how they learn of Ctrl-C and time limits. They are started for the
// call and end with it, so a fork finds none.
#pragma once

#include <algorithm>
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

  ThreadGroup(std::size_t max_threads, Callback callback, bool stop_requested)
      : threads_for_each_(std::max<std::size_t>(max_threads, 1)),
        callback_(std::move(callback)),
        stop_requested_(stop_requested) {}

  // Runs `work` on a thread for each task, the caller's among them, within the call's limit.
  void run(std::size_t tasks, const std::function<void()>& work) {
    const std::size_t threads = std::clamp<std::size_t>(tasks, 1, threads_for_each_);
    threads_for_each_ /= threads;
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

  std::size_t threads_for_each_;  // that runs, itself included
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

  // How many threads a pass over these entries can use, with those that have no member to solve.
  std::size_t threads_for(std::size_t entries) const {
    return std::clamp<std::size_t>(entries / kEntriesForThread, 1, threads_.threads_for_each_);
  }

  // Calls `work(first, end)` on pieces of a range, in any order and on that many threads. It must
  // not poll or throw, and its results must not depend on the pieces.
  template <class Work>
  void in_pieces(std::size_t count, std::size_t entries, Work work, std::size_t for_thread = 128) {
    const std::size_t threads = threads_for(entries);
    if (threads == 1) {
      work(std::size_t{0}, count);
    } else {
      share_out(count, count / (threads * for_thread) + 1, threads, std::ref(work));
    }
    after(entries);
  }

  bool stop_requested() const { return threads_.stop_requested_; }
  void report_done() { ++threads_.done_; }
  void report_gap(double gap) {
    if (gap > threads_.worst_gap_) threads_.worst_gap_ = gap;
  }

 private:
  static constexpr std::size_t kEntriesBetweenPolls = 1 << 18, kEntriesForThread = 1 << 17;
  ThreadGroup& threads_;
  std::size_t entries_ = 0;

  static void share_out(std::size_t count, std::size_t piece, std::size_t threads,
                        const std::function<void(std::size_t, std::size_t)>& work) {
    std::atomic<std::size_t> next = 0;
    const auto take_pieces = [&] {
      for (std::size_t first = 0; (first = next.fetch_add(piece)) < count;) {
        work(first, std::min(first + piece, count));
      }
    };
    std::vector<std::thread> helpers;
    helpers.reserve(threads);
    try {
      while (helpers.size() + 1 < threads) helpers.emplace_back(take_pieces);
    } catch (const std::exception&) {  // fewer threads give the same answers
    }
    take_pieces();
    for (std::thread& helper : helpers) helper.join();
  }
};

}  // namespace jaxmwu
