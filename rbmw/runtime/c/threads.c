/* Threads. The caller takes tasks too, and waits only for those that another has begun. So a busy
   machine costs little, and a forked child, which has no workers, still finishes. */
#include "shared.h"

#include <limits.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Set from Python. */
int threads = 1;

static struct { Task *task; const void *job; int count; } work;
static atomic_int left, done, asleep, taken;

static int take_one(void) {
  int number = left;
  if (number <= 0 || !atomic_compare_exchange_weak(&left, &number, number - 1)) return number > 0;
  work.task(work.job, work.count - number, work.count);
  done++;
  return 1;
}

/* The kernel clears each page on its first use, which is a fifth of a factorization's time. */
enum { HUGE_PAGE = 2 << 20, POPULATE_WRITE = 23 };
static atomic_uintptr_t fetched, fetch_end;
atomic_long bytes_fetched;

void fetch_pages(void *start, size_t size) {
  fetch_end = 0;
  fetched = ((uintptr_t)start + HUGE_PAGE - 1) & -HUGE_PAGE;
  if (size > HUGE_PAGE) madvise((void *)fetched, (size - HUGE_PAGE) & -HUGE_PAGE, MADV_HUGEPAGE);
  fetch_end = (uintptr_t)start + size;
}

/* This changes no content, so it does no harm where the memory is in use or has been freed. */
static int fetch_one(void) {
  uintptr_t at = fetched;
  if (at + HUGE_PAGE > fetch_end) return 0;
  if (atomic_compare_exchange_weak(&fetched, &at, at + HUGE_PAGE))
    madvise((void *)at, HUGE_PAGE, POPULATE_WRITE), bytes_fetched += HUGE_PAGE;
  return 1;
}

static void *worker(void *place) {
  for (int idle = 0;; idle++) {
    if ((intptr_t)place < threads && (take_one() || fetch_one())) idle = 0;
    else if (idle < 10000) idle % 256 ? __builtin_ia32_pause() : (void)sched_yield();
    else {
      if ((intptr_t)place >= threads) usleep(100000);
      asleep++;
      syscall(SYS_futex, &left, FUTEX_WAIT_PRIVATE, 0, NULL);
      asleep--;
      idle = (intptr_t)place < threads ? 0 : 10000;
    }
  }
  return NULL;
}

void spread(Task *task, const void *job, double most) {
  static intptr_t started = 1;
  if (threads < 2 || most < 2 || atomic_exchange(&taken, 1)) return task(job, 0, 1);
  for (pthread_t thread; started < threads; started++) {
    sigset_t all, before;
    sigfillset(&all), pthread_sigmask(SIG_SETMASK, &all, &before);
    if (!pthread_create(&thread, NULL, worker, (void *)started)) pthread_detach(thread);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
  }
  work.task = task, work.job = job, work.count = most < 2 * threads ? (int)most : 2 * threads;
  done = 0;
  left = work.count;
  if (asleep) syscall(SYS_futex, &left, FUTEX_WAKE_PRIVATE, INT_MAX);
  while (take_one()) {}
  for (int idle = 0; done < work.count; idle++) idle < 2000 ? __builtin_ia32_pause() : (void)sched_yield();
  taken = 0;
}
