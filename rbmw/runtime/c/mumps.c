/* MUMPS's entry point, with settings that PETSc has no call for. */
#include "shared.h"

#include <malloc.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* How an instance starts, in MUMPS 5.8. Its manual numbers the arrays from 1. */
typedef struct {
  int sym, par, job, comm, icntl[60], keep[500];
  double cntl[15], dkeep[230];
  int64_t keep8[150];
} Instance;
enum { START = -1, FACTOR = 2, OUT_OF_CORE = 22 - 1, BLOCKS = 3 - 1, FACTOR_ENTRIES = 11 - 1 };

/* Set from Python. */
void (*mumps)(Instance *);
/* How many instances have been tuned. */
long instances_tuned;

/* Within a block of pivots MUMPS updates a front one pivot at a time, on one thread, and between
   blocks by dgemm. Smaller blocks shift that work to dgemm, and leave the test of pivots as it is. */
static const int THEIRS[] = {96, 24, 16, 32}, OURS[] = {96, 8, 8, 8};

enum { LARGE = 256 << 20 };
static size_t factor_bytes;

void tuned_mumps(Instance *own) {
  const int job = own->job, *blocks = own->keep + BLOCKS;
  /* An instance of another layout would not have these numbers there, and is left alone. */
  if (job == FACTOR && !memcmp(blocks, OURS, sizeof OURS) && !own->icntl[OUT_OF_CORE])
    factor_bytes = sizeof(double) * own->keep8[FACTOR_ENTRIES];
  /* What other threads have freed would otherwise count towards the peak. */
  const int large = factor_bytes > LARGE;
  if (large) malloc_trim(0);
  mumps(own);
  if (large) malloc_trim(0);
  factor_bytes = 0, fetch_pages(NULL, 0);
  if (job == START && !memcmp(blocks, THEIRS, sizeof THEIRS))
    memcpy(own->keep + BLOCKS, OURS, sizeof OURS), instances_tuned++;
}

/* The factors will fill the start of the first allocation that can hold them. */
void *watched_malloc(size_t size) {
  void *start = malloc(size);
  if (start && factor_bytes && size >= factor_bytes) fetch_pages(start, factor_bytes), factor_bytes = 0;
  return start;
}
