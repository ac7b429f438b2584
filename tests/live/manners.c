/* A solver in single precision that traps floating-point errors, and checks that the library leaves it alone.
 * Each rank has one unit square of a strip, and a uniform flow u = t, so that a tracer moves by t^2 / 2. */
#define _GNU_SOURCE
#include <fenv.h>
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "particles.h"

static int rank;

static void report(const char *what, int code) {
  char name[32];
  snprintf(name, sizeof name, "rank%d.txt", rank);
  FILE *file = fopen(name, "a");
  fprintf(file, "%s %d %s\n", what, code, particles_error());
  fclose(file);
}

static void on_signal(int number) { (void)number; }

static int signals_changed(void) {
  struct sigaction interrupt, pipe, user;
  sigaction(SIGINT, NULL, &interrupt);
  sigaction(SIGPIPE, NULL, &pipe);
  sigaction(SIGUSR1, NULL, &user);
  return interrupt.sa_handler != SIG_DFL || pipe.sa_handler != SIG_DFL || user.sa_handler != on_signal;
}

int main(int argc, char **argv) {
  const int traps = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW;
  const double times[] = {0, 0.1, 0.3, 0.35, 0.5, 0.8, 1};
  const int first = atoi(argv[1]);
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  signal(SIGINT, SIG_DFL);
  signal(SIGPIPE, SIG_DFL);
  signal(SIGUSR1, on_signal);
  feenableexcept(traps);

  float x[4] = {rank, rank + 1, rank, rank + 1}, y[4] = {0, 0, 1, 1}, u[4], v[4] = {0}, heat[4];
  const char tags[4][3] = {"", "", "W", "W"};
  const int number = rank + 1;
  int code = particles_mesh(MPI_Comm_c2f(MPI_COMM_WORLD), 2, 2, 1, PARTICLES_SINGLE, x, y, NULL, &number);
  report("mesh", code);
  if (code) return MPI_Finalize();
  report("early", particles_step(0, u, v, NULL));
  particles_faces(tags[0], 3, NULL);
  particles_scalar("heat", heat);
  for (int step = first; step < 7; ++step) {
    for (int k = 0; k < 4; ++k) u[k] = heat[k] = times[step];
    if (step == 2) report("null", particles_step(times[step], rank ? NULL : u, v, NULL));
    if (step == first) report("start", particles_start("case.yaml", "run", PARTICLES_AUTO, times[step], u, v, NULL));
    else if (particles_step(times[step], u, v, NULL)) report("step", 1);
    if (step == 3) particles_checkpoint();
  }
  report("finish", particles_finish());

  MPI_Errhandler handler;
  MPI_Comm_get_errhandler(MPI_COMM_WORLD, &handler);
  report("changed", signals_changed() + 2 * (fegetexcept() != traps) + 4 * (handler != MPI_ERRORS_ARE_FATAL));
  return MPI_Finalize();
}
