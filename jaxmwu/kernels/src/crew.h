// The threads of one call. They are started for it and end with it, so a fork finds none.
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

class Crew {
 public:
  // Called on the caller's thread with the members that are done and the worst gap. It returns
  // whether to hurry, and may throw to abandon the call. When it is called changes no answer.
  using Watcher = std::function<bool(std::size_t, double)>;

  explicit Crew(Watcher watcher, bool hurried) : watcher_(std::move(watcher)), hurried_(hurried) {}

  // Runs `work` on each of at most `threads` threads, the caller's among them.
  void run(std::size_t threads, const std::function<void()>& work) {
    std::vector<std::thread> helpers;
    helpers.reserve(threads);
    std::size_t finished = 0;
    guarded([&] {
      try {
        while (helpers.size() + 1 < threads) {
          helpers.emplace_back([&] {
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
    for (std::unique_lock lock(mutex_); finished < helpers.size();) {
      changed_.wait_for(lock, kInterval);
      lock.unlock();
      guarded([&] { look_up(); });
      lock.lock();
    }
    for (std::thread& helper : helpers) helper.join();
    if (failure_) std::rethrow_exception(failure_);
  }

  // To be called every few milliseconds of work. Throws if the call was abandoned.
  void look_up() {
    if (abandoned_) throw Abandoned{};
    if (std::this_thread::get_id() != caller_ || Clock::now() < next_look_) return;
    next_look_ = Clock::now() + kInterval;
    if (watcher_(done_, worst_.exchange(0))) hurried_ = true;
  }

  bool hurried() const { return hurried_; }
  void note_done() { ++done_; }
  void note_gap(double gap) {
    if (gap > worst_) worst_ = gap;
  }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kInterval{50};
  struct Abandoned {};

  void guarded(const std::function<void()>& work) {
    try {
      work();
    } catch (const Abandoned&) {
    } catch (const std::exception&) {
      const std::lock_guard lock(mutex_);
      if (!failure_) failure_ = std::current_exception();
      abandoned_ = true;
    }
  }

  Watcher watcher_;
  std::atomic<bool> hurried_, abandoned_ = false;
  std::atomic<std::size_t> done_ = 0;
  std::atomic<double> worst_ = 0;
  const std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point next_look_ = Clock::now() + kInterval;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::exception_ptr failure_;
};

// One thread's count of the entries that it has read since it last looked up.
class Pace {
 public:
  explicit Pace(Crew& crew) : crew_(crew) {}

  void after(std::size_t entries) {
    if ((entries_ += entries) < kBetweenLooks) return;
    entries_ = 0;
    crew_.look_up();
  }
  Crew& crew() const { return crew_; }

 private:
  static constexpr std::size_t kBetweenLooks = 1 << 18;
  Crew& crew_;
  std::size_t entries_ = 0;
};

}  // namespace jaxmwu
