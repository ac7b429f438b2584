/* The calls of particles.h. Each is passed to entry.py as a request. */
#include <fenv.h>
#include <stdio.h>

static handler answer;
static struct ranks ranks;
static char message[MESSAGE_SIZE];

static int ask_python(struct request request) {
  request.rank = ranks.rank;
  request.ranks = ranks.size;
  request.message = message;
  message[0] = 0;
  if (answer) return answer(&request);
  snprintf(message, sizeof message, "particles_%s needs a call of particles_mesh first", request.call);
  return PARTICLES_BAD_INPUT;
}

/* Nothing collective is tried in Python until every rank has loaded all that it needs. */
static int join(struct request request) {
  ranks = ranks_of(request.comm);
  if (!answer) start_python(&answer, message);
  struct request load = request;
  load.call = "load";
  const int code = agreed(&ranks, answer ? ask_python(load) : PARTICLES_BAD_INPUT, message, sizeof message);
  return code ? code : ask_python(request);
}

/* The kernels use NaN and infinity on purpose, and need the default rounding and subnormals. */
static int shielded(int (*work)(struct request), struct request request) {
  fenv_t solvers;
  fegetenv(&solvers);
  fesetenv(FE_DFL_ENV);
  const int code = work(request);
  if (code && ranks.rank == 0) fprintf(stderr, "particles: error: %s\n", message);
  fesetenv(&solvers);
  return code;
}

static int call(struct request request) { return shielded(ask_python, request); }

/* For the calls in which Python loads its libraries. */
static int setting_up(int (*work)(struct request), struct request request) {
  struct habits habits;
  note_habits(&habits);
  const int code = shielded(work, request);
  restore_habits(&habits);
  return code;
}

int particles_mesh(int comm, int dim, int points, int elements, int storage, const void *x, const void *y,
                   const void *z, const int *numbers) {
  return setting_up(join, (struct request){"mesh", .comm = comm, .dim = dim, .points = points, .elements = elements,
                                           .storage = storage, .fields = {x, y, z}, .integers = numbers});
}

int particles_faces(const char *tags, int width, const int *partners) {
  return call((struct request){"faces", .tags = tags, .width = width, .integers = partners});
}

int particles_scalar(const char *name, const void *values) {
  return call((struct request){"scalar", .name = name, .fields = {values}});
}

int particles_start(const char *config, const char *out, int mode, double time, const void *u, const void *v,
                    const void *w) {
  return setting_up(ask_python, (struct request){"start", .config = config, .out = out, .mode = mode, .time = time,
                                                 .fields = {u, v, w}});
}

int particles_step(double time, const void *u, const void *v, const void *w) {
  return call((struct request){"step", .time = time, .fields = {u, v, w}});
}

int particles_feedback(void *fx, void *fy, void *fz) {
  return call((struct request){"feedback", .fields = {fx, fy, fz}});
}

int particles_volume_fraction(void *fraction) {
  return call((struct request){"volume_fraction", .fields = {fraction}});
}

int particles_checkpoint(void) { return call((struct request){.call = "checkpoint"}); }

int particles_finish(void) { return call((struct request){.call = "finish"}); }

const char *particles_error(void) { return message; }
