/* The arguments of any call, as Python gets them. `Request` in entry.py has the same members. */
#include <stddef.h>

enum { MESSAGE_SIZE = 4096 };

struct request {
  const char *call;
  int comm, rank, ranks;
  int dim, points, elements, storage, width, mode;
  double time;
  const void *fields[3];
  const int *integers;
  const char *tags, *name, *config, *out;
  char *message; /* room for MESSAGE_SIZE characters, to say why the call failed */
};

typedef int (*handler)(const struct request *);
