/* Particles inside a running flow solver. `particles link` prints the flags to compile and link with.
 *
 *   particles_mesh(...);                  then, if there are any, particles_faces and particles_scalar
 *   particles_start(...);
 *   for each step:
 *     advance the fluid to `time`
 *     particles_step(time, u, v, w);
 *     particles_feedback(fx, fy, fz);     for two-way coupling: the force for the fluid's next step
 *     particles_checkpoint();             whenever the solver writes a restart file
 *   particles_finish();                   before MPI_Finalize
 *
 * A field is one array a component, [element][t][s][r] at the Gauss-Lobatto-Legendre nodes, on a mesh that
 * does not move. In 2D the third component is ignored. Faces count from 1: r = -1, r = +1, s = -1, ...
 *
 * Every call is collective, and is made from one thread. It returns the same code on all ranks, and on
 * failure one rank prints why. Signal handlers, floating-point traps and MPI are left as they were.
 *
 * Fortran calls subroutines of the same names, with the code as a last argument; see particles.f90.
 */
#ifndef PARTICLES_H
#define PARTICLES_H

#ifdef __cplusplus
extern "C" {
#endif

/* What a call returns. */
enum { PARTICLES_OK = 0, PARTICLES_FAILED = 1, PARTICLES_BAD_INPUT = 2 };

/* How all fields are stored: a precision, plus PARTICLES_DEVICE if they are in a GPU's memory. */
enum { PARTICLES_SINGLE = 4, PARTICLES_DOUBLE = 8, PARTICLES_DEVICE = 16 };

/* What to do with the run's folder. PARTICLES_AUTO resumes if it holds a run, and otherwise starts one. */
enum { PARTICLES_AUTO = 0, PARTICLES_RESUME = 1, PARTICLES_OVERWRITE = 2 };

/* This rank's elements, with `points` nodes along each edge. `comm` is MPI_Comm_c2f of the solver's
 * communicator, and is ignored by a solver without MPI. `numbers`, on the host, counts the elements of all
 * ranks from 0 or 1 without gaps; NULL counts them from 0 in rank order. */
int particles_mesh(int comm, int dim, int points, int elements, int storage, const void *x, const void *y,
                   const void *z, const int *numbers);

/* `tags` is [element][face][width] characters, padded with blanks or zeros. `partners` is [element][face][2]:
 * the element number and face that a periodic face is joined to, with face 0 for none. Both are on the host,
 * and either may be NULL. */
int particles_faces(const char *tags, int width, const int *partners);

/* A scalar field of the flow. It is read from this address at the start and at every step. */
int particles_scalar(const char *name, const void *values);

/* Reads the YAML file `config`, and starts or resumes the run in the folder `out` at the solver's time. */
int particles_start(const char *config, const char *out, int mode, double time, const void *u, const void *v,
                    const void *w);

/* Takes the velocity at `time`, and brings the particles from the last call's time to this one. */
int particles_step(double time, const void *u, const void *v, const void *w);

/* The particles' force on the fluid per volume, as its mean over the last step. The config must have a section
 * `coupling`. */
int particles_feedback(void *fx, void *fy, void *fz);

/* The share of the volume that particles fill. */
int particles_volume_fraction(void *fraction);

/* Keeps the state at the last call's time, for a restart at that time. */
int particles_checkpoint(void);

/* Writes the last frame and a checkpoint, and prints the cost table. */
int particles_finish(void);

/* Why the last call failed, the same on all ranks; empty if it did not. Not collective. */
const char *particles_error(void);

#ifdef __cplusplus
}
#endif
#endif
