# A tiny MPI solver in C, coupled both ways to particles. `make run` builds it and leaves runs/solver.
PARTICLES ?= @PARTICLES@
MPICC ?= @MPICC@
MPIRUN ?= @MPIRUN@
RANKS ?= 2

solver: solver.c
	flags=$$($(PARTICLES) link) && eval "$(MPICC) -O2 $(CFLAGS) solver.c $$flags -lm -o solver"

run: solver
	$(MPIRUN) -n $(RANKS) ./solver

.PHONY: run
