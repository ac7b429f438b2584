/* The same calls as external Fortran subroutines: all is by reference, and each string's length comes last. */
#include <stdlib.h>
#include <string.h>

static char *trimmed(const char *text, size_t length) {
  while (length && text[length - 1] == ' ') --length;
  return strndup(text, length);
}

void particles_mesh_(const int *comm, const int *dim, const int *points, const int *elements, const int *storage,
                     const void *x, const void *y, const void *z, const int *numbers, int *code) {
  *code = particles_mesh(*comm, *dim, *points, *elements, *storage, x, y, z, numbers);
}

void particles_faces_(const char *tags, const int *partners, int *code, size_t width) {
  *code = particles_faces(tags, (int)width, partners);
}

void particles_scalar_(const char *name, const void *values, int *code, size_t length) {
  char *c_name = trimmed(name, length);
  *code = particles_scalar(c_name, values);
  free(c_name);
}

void particles_start_(const char *config, const char *out, const int *mode, const double *time, const void *u,
                      const void *v, const void *w, int *code, size_t config_length, size_t out_length) {
  char *c_config = trimmed(config, config_length), *c_out = trimmed(out, out_length);
  *code = particles_start(c_config, c_out, *mode, *time, u, v, w);
  free(c_config);
  free(c_out);
}

void particles_step_(const double *time, const void *u, const void *v, const void *w, int *code) {
  *code = particles_step(*time, u, v, w);
}

void particles_feedback_(void *fx, void *fy, void *fz, int *code) { *code = particles_feedback(fx, fy, fz); }

void particles_volume_fraction_(void *fraction, int *code) { *code = particles_volume_fraction(fraction); }

void particles_checkpoint_(int *code) { *code = particles_checkpoint(); }

void particles_finish_(int *code) { *code = particles_finish(); }

void particles_error_(char *text, size_t length) {
  memset(text, ' ', length);
  memcpy(text, particles_error(), strnlen(particles_error(), length));
}
