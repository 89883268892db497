/* What the routines in this folder share. native.py compiles them, and says why. */
#define _GNU_SOURCE
#include <stddef.h>

typedef const char *Flag;
typedef const int *Int;
typedef const double *In;
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("GCC unroll 4") for (int i = 0; i < n; i++)
#define PRIVATE __attribute__((visibility("hidden")))

INLINE int least(int a, int b) { return a < b ? a : b; }

/* Where part `number` of `count` starts. */
INLINE int border(int size, double number, int count) {
  return number >= count ? size : (int)(size * number / count) & ~7;
}

/* Do `job` on the threads, in at most `most` tasks. */
typedef void Task(const void *job, int number, int count);
PRIVATE void spread(Task *task, const void *job, double most);

/* Have idle threads fetch the pages of memory that will soon be written. A size of 0 stops them. */
PRIVATE void fetch_pages(void *start, size_t size);
