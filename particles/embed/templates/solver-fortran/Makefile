# A tiny MPI solver in Fortran, coupled both ways to particles. `make run` builds it and leaves runs/solver.
PARTICLES ?= @PARTICLES@
MPICC ?= @MPICC@
MPIRUN ?= @MPIRUN@
FORTRAN ?= gfortran
FORTRAN_LIBS ?= -lgfortran -lm
RANKS ?= 2

solver: solver.f90 world.c
	module=$$($(PARTICLES) link --module) && eval "$(FORTRAN) -O2 $(FFLAGS) -c $$module solver.f90"
	flags=$$($(PARTICLES) link --libs) && eval "$(MPICC) -O2 world.c solver.o particles.o $$flags $(FORTRAN_LIBS) -o solver"

run: solver
	$(MPIRUN) -n $(RANKS) ./solver

.PHONY: run
