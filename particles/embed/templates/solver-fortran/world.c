/* The solver's three uses of MPI. They are in C since the MPICH that pip installs has no Fortran bindings.
 * With `use mpi`, give particles_mesh the communicator as it is; with `use mpi_f08`, give it comm%mpi_val. */
#include <mpi.h>
#include <stdlib.h>

void join_world(int *comm, int *rank, int *ranks) {
  MPI_Init(NULL, NULL);
  *comm = MPI_Comm_c2f(MPI_COMM_WORLD);
  MPI_Comm_rank(MPI_COMM_WORLD, rank);
  MPI_Comm_size(MPI_COMM_WORLD, ranks);
}

void sum_over_world(double *values, int count) {
  MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}

void leave_world(int code) {
  MPI_Finalize();
  exit(code);
}
