// Lets a thread other than Python's main one notice Ctrl-C. While anyone listens, a handler counts
// the signal and passes it on to Python's own.
#pragma once

#include <signal.h>

#include <atomic>
#include <mutex>

namespace jaxmwu {

class Interrupts {
 public:
  static void listen() {
    const std::lock_guard lock(mutex_);
    if (listeners_++ > 0) return;
    sigaction(SIGINT, nullptr, &before_);
    const bool is_function = before_.sa_handler != SIG_DFL && before_.sa_handler != SIG_IGN;
    if (!is_function || (before_.sa_flags & SA_SIGINFO) || before_.sa_handler == count) return;
    next_ = before_.sa_handler;
    struct sigaction ours = before_;
    ours.sa_handler = count;
    sigaction(SIGINT, &ours, nullptr);
  }

  static void stop() {
    const std::lock_guard lock(mutex_);
    if (--listeners_ > 0) return;
    struct sigaction now;
    sigaction(SIGINT, nullptr, &now);
    if (now.sa_handler == count) sigaction(SIGINT, &before_, nullptr);
  }

  static unsigned total() { return count_; }

 private:
  static inline std::mutex mutex_;
  static inline int listeners_ = 0;
  static inline struct sigaction before_;
  static inline std::atomic<void (*)(int)> next_;
  static inline std::atomic<unsigned> count_ = 0;

  static void count(int signal) {
    ++count_;
    next_.load()(signal);
  }
};

}  // namespace jaxmwu
