/* Dense products on the threads, with the signatures of the BLAS. */
#include "shared.h"

/* Set from Python: a BLAS that may be called from several threads. */
void (*blas_dgemm)(Flag, Flag, Int, Int, Int, In, In, Int, In, Int, In, double *, Int);
void (*blas_dtrsm)(Flag, Flag, Flag, Flag, Int, Int, In, In, Int, double *, Int);
/* How often MUMPS has come here. */
long triangular_products;

static int is(Flag flag, char letter) { return (*flag | 32) == letter; }

typedef struct {
  Flag shape, ta, tb;
  int m, n, k;
  double alpha, beta;
  In a, b;
  double *c;
  int lda, ldb, ldc;
} Product;

/* Rows i to i + m and columns j to j + n of C. */
static Product part(Product p, int i, int m, int j, int n) {
  p.a += (size_t)i * (is(p.ta, 'n') ? 1 : p.lda), p.b += (size_t)j * (is(p.tb, 'n') ? p.ldb : 1);
  p.c += i + (size_t)j * p.ldc, p.m = m, p.n = n;
  return p;
}

static void gemm(Product p) {
  if (p.m > 0 && p.n > 0)
    blas_dgemm(p.ta, p.tb, &p.m, &p.n, &p.k, &p.alpha, p.a, &p.lda, p.b, &p.ldb, &p.beta, p.c, &p.ldc);
}

/* A solve multiplies the factors by a FEW columns, so the time is that of reading them. The BLAS
   would copy them first, or read them across. These loops read them once, in order. */
enum { FEW = 8, AHEAD = 512, LONG = 20000 };

/* Some columns of A, from `first`, with some of B. Both counts are constants up to 4. */
INLINE void tile(const Product *p, int transposed, int first, int of_a, int column, int of_b) {
  const size_t lda = p->lda, ldb = p->ldb, ldc = p->ldc, ahead = lda < AHEAD / 8 || lda > LONG ? AHEAD : 8 * lda;
  In a = p->a + first * lda, b = p->b + column * ldb;
  double *c = p->c + column * ldc, w[4][4];
  int i = 0;
  if (transposed) {
    Four sums[4][4] = {0};
    for (; i + 4 <= p->k; i += 4) EACH(l, of_a) {
      __builtin_prefetch(a + l * lda + i + ahead, 0, 2);
      EACH(j, of_b) sums[l][j] += *(Four *)(a + l * lda + i) * *(Four *)(b + j * ldb + i);
    }
    EACH(l, of_a) EACH(j, of_b) w[l][j] = (sums[l][j][0] + sums[l][j][2]) + (sums[l][j][1] + sums[l][j][3]);
    for (; i < p->k; i++) EACH(l, of_a) EACH(j, of_b) w[l][j] += a[l * lda + i] * b[j * ldb + i];
    EACH(l, of_a) EACH(j, of_b) c[first + l + j * ldc] += p->alpha * w[l][j];
    return;
  }
  EACH(l, of_a) EACH(j, of_b) w[l][j] = p->alpha * b[first + l + j * ldb];
  for (; i + 4 <= p->m; i += 4) {
    Four sums[4];
    EACH(j, of_b) sums[j] = *(Four *)(c + j * ldc + i);
    EACH(l, of_a) {
      __builtin_prefetch(a + l * lda + i + ahead, 0, 2);
      EACH(j, of_b) sums[j] += *(Four *)(a + l * lda + i) * w[l][j];
    }
    EACH(j, of_b) *(Four *)(c + j * ldc + i) = sums[j];
  }
  for (; i < p->m; i++) EACH(j, of_b) {
    double sum = c[j * ldc + i];
    EACH(l, of_a) sum += a[l * lda + i] * w[l][j];
    c[j * ldc + i] = sum;
  }
}

INLINE void tiles(const Product *p, int transposed, int first, int of_a) {
  int j = 0;
  for (; j + 2 <= p->n; j += 2) tile(p, transposed, first, of_a, j, 2);
  if (j < p->n) tile(p, transposed, first, of_a, j, 1);
}

static void thin_gemm(Product p) {
  for (int j = 0; j < p.n && p.beta != 1; j++)
    for (double *c = p.c + (size_t)j * p.ldc, *end = c + p.m; c < end; c++) *c = p.beta == 0 ? 0 : p.beta * *c;
  const int transposed = !is(p.ta, 'n'), columns = transposed ? p.m : p.k;
  int l = 0;
  for (; l + 4 <= columns; l += 4) tiles(&p, transposed, l, 4);
  for (; l < columns; l++) tiles(&p, transposed, l, 1);
}

static void gemm_task(const void *job, int number, int count) {
  const Product *p = job;
  const int size = p->m > p->n ? p->m : p->n, first = border(size, number, count);
  const int own = border(size, number + 1, count) - first;
  if (!own) return;
  const Product piece = p->m > p->n ? part(*p, first, own, 0, p->n) : part(*p, 0, p->m, first, own);
  (p->n <= FEW && is(p->tb, 'n') && (p->n <= 2 || p->lda < LONG) ? thin_gemm : gemm)(piece);
}

void fast_dgemm(Flag ta, Flag tb, Int m, Int n, Int k, In alpha, In a, Int lda, In b, Int ldb,
                In beta, double *c, Int ldc) {
  const Product p = {NULL, ta, tb, *m, *n, *k, *alpha, *beta, a, b, c, *lda, *ldb, *ldc};
  if (*m > 0 && *n > 0) spread(gemm_task, &p, (double)*m * *k * (*n + FEW) / 1e5);
}

static void triangle(Product p) {
  enum { LEAF = 48 };
  const int upper = is(p.shape, 'u'), n = p.n, half = (n / 2 + 7) & ~7;
  if (n > LEAF) {
    triangle(part(p, 0, half, 0, half));
    gemm(upper ? part(p, 0, half, half, n - half) : part(p, half, n - half, 0, half));
    return triangle(part(p, half, n - half, half, n - half));
  }
  double square[LEAF * LEAF];
  Product whole = p;
  whole.beta = 0, whole.c = square, whole.ldc = n, gemm(whole);
  for (int j = 0; j < n; j++, p.c += p.ldc)
    for (int i = upper ? 0 : j; i < (upper ? j + 1 : n); i++)
      p.c[i] = square[i + j * n] + (p.beta == 0 ? 0 : p.beta * p.c[i]);
}

/* Strips of equal area. */
static void gemmt_task(const void *job, int number, int count) {
  const Product *p = job;
  const int first = border(p->n, __builtin_sqrt(number * count), count);
  const int own = border(p->n, __builtin_sqrt((number + 1) * count), count) - first;
  gemm(is(p->shape, 'u') ? part(*p, 0, first, first, own) : part(*p, first, own, 0, first));
  triangle(part(*p, first, own, first, own));
}

void fast_dgemmt(Flag uplo, Flag ta, Flag tb, Int n, Int k, In alpha, In a, Int lda, In b, Int ldb,
                 In beta, double *c, Int ldc) {
  const Product p = {uplo, ta, tb, *n, *n, *k, *alpha, *beta, a, b, c, *lda, *ldb, *ldc};
  triangular_products++;
  if (*n > 0) spread(gemmt_task, &p, (double)*n * *n * (*k + FEW) / 4e5);
}

typedef struct { Flag side, uplo, ta, unit; Int m, n; In alpha, a; Int lda; double *b; Int ldb; } Solve;

static void trsm_task(const void *job, int number, int count) {
  const Solve *s = job;
  const int on_left = is(s->side, 'l'), size = on_left ? *s->n : *s->m;
  const int first = border(size, number, count), own = border(size, number + 1, count) - first;
  blas_dtrsm(s->side, s->uplo, s->ta, s->unit, on_left ? s->m : &own, on_left ? &own : s->n,
             s->alpha, s->a, s->lda, s->b + (size_t)first * (on_left ? *s->ldb : 1), s->ldb);
}

/* U X = B or Uᵀ X = B for a few columns, where U has a unit diagonal. `p` has U for A and X for C. */
static void thin_trsm(Product p) {
  const int n = p.m, half = (n / 2 + 3) & ~3, back = is(p.ta, 'n');
  if (n <= 8) {
    for (double *x = p.c; x < p.c + (size_t)p.n * p.ldc; x += p.ldc)
      for (int step = 1, j = back ? n - 1 : 1; step < n; step++, j += back ? -1 : 1)
        for (int i = 0; i < j; i++) x[back ? i : j] -= p.a[i + (size_t)j * p.lda] * x[back ? j : i];
    return;
  }
  Product top = p, bottom = p, across = p;
  top.m = half, bottom.m = n - half, bottom.a += half * (1 + (size_t)p.lda), bottom.c += half;
  const Product *source = back ? &bottom : &top, *target = back ? &top : &bottom;
  across.a += (size_t)half * p.lda, across.b = source->c, across.k = source->m;
  across.c = target->c, across.m = target->m;
  thin_trsm(*source), thin_gemm(across), thin_trsm(*target);
}

void fast_dtrsm(Flag side, Flag uplo, Flag ta, Flag unit, Int m, Int n, In alpha, In a, Int lda,
                double *b, Int ldb) {
  const Solve s = {side, uplo, ta, unit, m, n, alpha, a, lda, b, ldb};
  if (*n <= FEW && is(side, 'l') && is(uplo, 'u') && is(unit, 'u') && *alpha == 1)
    thin_trsm((Product){NULL, ta, "n", *m, *n, 0, -1, 1, a, NULL, b, *lda, *ldb, *ldb});
  else
    spread(trsm_task, &s, (double)*m * *n * least(*m, *n) / 2e5);
}
