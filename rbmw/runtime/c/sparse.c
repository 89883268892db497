/* A sparse matrix times a block, eight columns at a time. */
#include "shared.h"

typedef struct { Int starts, columns; In values; int rows, width; const Four *packed; double *y; } Sparse;

INLINE void sparse_rows(const Sparse *s, int row, int end, int fours) {
  for (; row < end; row++) {
    Four even[2] = {0}, odd[2] = {0};
    int i = s->starts[row];
    for (; i + 1 < s->starts[row + 1]; i += 2) EACH(j, fours) {
      even[j] += s->values[i] * s->packed[(size_t)fours * s->columns[i] + j];
      odd[j] += s->values[i + 1] * s->packed[(size_t)fours * s->columns[i + 1] + j];
    }
    if (i < s->starts[row + 1])
      EACH(j, fours) even[j] += s->values[i] * s->packed[(size_t)fours * s->columns[i] + j];
    const Four sums[2] = {even[0] + odd[0], even[1] + odd[1]};
    for (int j = 0; j < s->width; j++) s->y[row + (size_t)j * s->rows] = sums[j / 4][j % 4];
  }
}

static void sparse_task(const void *job, int number, int count) {
  const Sparse *s = job;
  const int first = border(s->rows, number, count), end = border(s->rows, number + 1, count);
  s->width > 4 ? sparse_rows(s, first, end, 2) : sparse_rows(s, first, end, 1);
}

/* `packed` has room for the rows of up to eight columns, padded to a multiple of four. */
void sparse_product(Int starts, Int columns, In values, int rows, int count, In x, double *packed, double *y) {
  for (size_t first = 0; first < (size_t)count; first += 8) {
    const int width = least(8, count - first), padded = width > 4 ? 8 : 4;
    for (size_t i = 0; i < (size_t)rows; i++)
      for (int j = 0; j < padded; j++) packed[padded * i + j] = j < width ? x[i + (first + j) * rows] : 0;
    const Sparse s = {starts, columns, values, rows, width, (Four *)packed, y + first * rows};
    spread(sparse_task, &s, starts[rows] / 1e5);
  }
}
