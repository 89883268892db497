/* Orderings. METIS has one state for its random numbers, so its calls take turns. */
#include "shared.h"

#include <pthread.h>

/* Set from Python. */
int (*metis_node_nd)(int *, int *, int *, int *, int *, int *, int *);
/* How often MUMPS has taken `order`. */
long orders_given;

static pthread_mutex_t metis_lock = PTHREAD_MUTEX_INITIALIZER;
static void unlock_metis(void) { pthread_mutex_init(&metis_lock, NULL); }
__attribute__((constructor)) static void on_load(void) { pthread_atfork(NULL, NULL, unlock_metis); }

int node_nd(int *n, int *starts, int *nodes, int *weights, int *options, int *at, int *place) {
  pthread_mutex_lock(&metis_lock);
  const int status = metis_node_nd(n, starts, nodes, weights, options, at, place);
  pthread_mutex_unlock(&metis_lock);
  return status;
}

/* Set from Python, if it is known already: the place of each of `order_size` nodes, from 0. */
const int *order;
int order_size;

int given_node_nd(int *n, int *starts, int *nodes, int *weights, int *options, int *at, int *place) {
  if (!order || *n != order_size) return node_nd(n, starts, nodes, weights, options, at, place);
  for (int i = 0, base = starts[0]; i < *n; i++) place[i] = order[i] + base, at[order[i]] = i + base;
  orders_given++;
  return 1;
}
