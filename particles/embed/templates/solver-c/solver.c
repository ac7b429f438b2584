/* A tiny flow solver in C, with particles that push back: a shear wave in dusty gas.
 *
 * The flow is u(y, t) along x, in a periodic box. It obeys du/dt = viscosity d2u/dy2 + force / density, which is
 * solved with spectral elements in y and Euler's rule. Each rank has some rows of the mesh's elements.
 */
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#include "particles.h"

enum { POINTS = 5, COLUMNS = 2, ROWS = 8, LEVELS = ROWS * (POINTS - 1), STEPS = 2000 };
static const double PERIOD = 6.283185307179586, DENSITY = 1, VISCOSITY = 0.05, DT = 1e-3;
static const double NODES[POINTS] = {-1, -0.6546536707079771, 0, 0.6546536707079771, 1};
static const double WEIGHTS[POINTS] = {1. / 10, 49. / 90, 32. / 45, 49. / 90, 1. / 10};
static const double LEGENDRE[POINTS] = {1, -3. / 7, 3. / 8, -3. / 7, 1}; /* P4 at the nodes */

typedef double Field[ROWS][COLUMNS][POINTS][POINTS]; /* [element][s][r]; a rank uses its first rows */
static Field x, y, u, v, fx, fy;
static double profile[LEVELS], height[LEVELS], mass[LEVELS]; /* at the distinct y, on every rank */
static int first_row, rows;

/* The library has printed why, and every rank has the same code. */
static void check(int code) {
  if (code == PARTICLES_OK) return;
  MPI_Finalize();
  exit(code);
}

static int level(int row, int s) { return (row * (POINTS - 1) + s) % LEVELS; }

/* Along y, of the polynomial of node j at node i. */
static double slope(int i, int j) {
  const double at_end = i == 0 ? -5 : i == POINTS - 1 ? 5 : 0;
  return 2 * ROWS / PERIOD * (i == j ? at_end : LEGENDRE[i] / LEGENDRE[j] / (NODES[i] - NODES[j]));
}

static void make_mesh(void) {
  for (int row = 0; row < ROWS; ++row)
    for (int s = 0; s < POINTS; ++s) {
      height[level(row, s)] = PERIOD / ROWS * (row + (NODES[s] + 1) / 2);
      mass[level(row, s)] += PERIOD / ROWS / 2 * WEIGHTS[s];
    }
  for (int row = 0; row < rows; ++row)
    for (int column = 0; column < COLUMNS; ++column)
      for (int s = 0; s < POINTS; ++s)
        for (int r = 0; r < POINTS; ++r) {
          x[row][column][s][r] = PERIOD / COLUMNS * (column + (NODES[r] + 1) / 2);
          y[row][column][s][r] = PERIOD / ROWS * (first_row + row + (NODES[s] + 1) / 2);
        }
}

static void fill_velocity(void) {
  for (int row = 0; row < rows; ++row)
    for (int column = 0; column < COLUMNS; ++column)
      for (int s = 0; s < POINTS; ++s)
        for (int r = 0; r < POINTS; ++r) u[row][column][s][r] = profile[level(first_row + row, s)];
}

static void advance_fluid(void) {
  double load[LEVELS] = {0};
  for (int row = 0; row < rows; ++row)
    for (int s = 0; s < POINTS; ++s) {
      const double weight = PERIOD / ROWS / 2 * WEIGHTS[s];
      double shear = 0, force = 0; /* the force is averaged over x */
      for (int j = 0; j < POINTS; ++j) shear += slope(s, j) * profile[level(first_row + row, j)];
      for (int j = 0; j < POINTS; ++j) load[level(first_row + row, j)] -= weight * VISCOSITY * shear * slope(s, j);
      for (int column = 0; column < COLUMNS; ++column)
        for (int r = 0; r < POINTS; ++r) force += WEIGHTS[r] / 2 / COLUMNS * fx[row][column][s][r];
      load[level(first_row + row, s)] += weight * force / DENSITY;
    }
  MPI_Allreduce(MPI_IN_PLACE, load, LEVELS, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
  for (int k = 0; k < LEVELS; ++k) profile[k] += DT * load[k] / mass[k];
  fill_velocity();
}

static double amplitude(void) {
  double sum = 0;
  for (int k = 0; k < LEVELS; ++k) sum += mass[k] * profile[k] * cos(height[k]);
  return 2 * sum / PERIOD;
}

int main(int argc, char **argv) {
  int rank, ranks;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  first_row = ROWS * rank / ranks;
  rows = ROWS * (rank + 1) / ranks - first_row;
  make_mesh();
  for (int k = 0; k < LEVELS; ++k) profile[k] = cos(height[k]);
  fill_velocity();

  check(particles_mesh(MPI_Comm_c2f(MPI_COMM_WORLD), 2, POINTS, rows * COLUMNS, PARTICLES_DOUBLE, x, y, NULL, NULL));
  check(particles_start("solver.yaml", "runs/solver", PARTICLES_OVERWRITE, 0, u, v, NULL));
  for (int step = 1; step <= STEPS; ++step) {
    advance_fluid();
    check(particles_step(step * DT, u, v, NULL));
    check(particles_feedback(fx, fy, NULL));
    if (step % 500 != 0) continue;
    check(particles_checkpoint());
    if (rank == 0) printf("t = %.1f: the wave's amplitude is %.6f\n", step * DT, amplitude());
    fflush(stdout);
  }
  check(particles_finish());
  MPI_Finalize();
  return 0;
}
