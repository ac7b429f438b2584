/* The little MPI that is needed before Python works: enough for all ranks to agree that one could not start it.
 *
 * The solver's MPI is looked up in the running program, so one build of this library serves any solver.
 * Handles differ between the two families of MPI, and are passed as words.
 */
#include <dlfcn.h>
#include <limits.h>
#include <stdint.h>
#include <string.h>

typedef intptr_t handle;

struct ranks {
  int rank, size; /* size is 1 without MPI, and 0 with an MPI of neither family */
  handle comm, type_int, type_char, op_min;
};

static void *in_solver(const char *name) { return dlsym(RTLD_DEFAULT, name); }

static int mpi_says(const char *question) {
  int (*ask)(int *) = in_solver(question);
  int answer = 0;
  if (ask) ask(&answer);
  return answer;
}

static int is_like_mpich(void) {
  static char version[8192]; /* MPICH's MPI_MAX_LIBRARY_VERSION_STRING, the longest of any */
  int (*get_version)(char *, int *) = in_solver("MPI_Get_library_version");
  int (*get_abi)(int *, int *) = in_solver("MPI_Abi_get_version");
  int length = 0, major = 0, minor = 0;
  if (get_abi) get_abi(&major, &minor);
  if (major > 0 || !get_version) return 0; /* MPICH can be built with the handles of MPI 5 instead */
  get_version(version, &length);
  return strstr(version, "MPICH") || strstr(version, "Intel(R) MPI");
}

static struct ranks ranks_of(int comm) {
  struct ranks ranks = {.size = 1};
  if (!mpi_says("MPI_Initialized") || mpi_says("MPI_Finalized")) return ranks;
  if (in_solver("ompi_mpi_int")) {
    handle (*from_fortran)(int) = in_solver("MPI_Comm_f2c");
    ranks.comm = from_fortran(comm);
    ranks.type_int = (handle)in_solver("ompi_mpi_int");
    ranks.type_char = (handle)in_solver("ompi_mpi_char");
    ranks.op_min = (handle)in_solver("ompi_mpi_op_min");
  } else if (is_like_mpich()) {
    ranks.comm = comm;
    ranks.type_int = 0x4c000405; /* these three are fixed by the MPICH ABI */
    ranks.type_char = 0x4c000101;
    ranks.op_min = 0x58000002;
  } else {
    ranks.size = 0;
    return ranks;
  }
  int (*get_rank)(handle, int *) = in_solver("MPI_Comm_rank");
  int (*get_size)(handle, int *) = in_solver("MPI_Comm_size");
  get_rank(ranks.comm, &ranks.rank);
  get_size(ranks.comm, &ranks.size);
  return ranks;
}

/* Gives every rank the code and the message of the lowest rank that failed. */
static int agreed(const struct ranks *ranks, int code, char *message, int length) {
  if (ranks->size < 2) return code;
  int (*reduce)(const void *, void *, int, handle, handle, handle) = in_solver("MPI_Allreduce");
  int (*broadcast)(void *, int, handle, int, handle) = in_solver("MPI_Bcast");
  int mine = code ? ranks->rank : INT_MAX, first;
  reduce(&mine, &first, 1, ranks->type_int, ranks->op_min, ranks->comm);
  if (first == INT_MAX) return 0;
  broadcast(&code, 1, ranks->type_int, first, ranks->comm);
  broadcast(message, length, ranks->type_char, first, ranks->comm);
  return code;
}
