! A tiny flow solver in Fortran, with particles that push back: a shear wave in dusty gas.
!
! The flow is u(y, t) along x, in a periodic box. It obeys du/dt = viscosity d2u/dy2 + force / density, which is
! solved with spectral elements in y and Euler's rule. Each rank has some rows of the mesh's elements.
program solver
  use, intrinsic :: iso_c_binding, only: dp => c_double, c_int
  use, intrinsic :: iso_fortran_env, only: output_unit
  use sem_particles
  implicit none

  interface  ! world.c
    subroutine join_world(comm, rank, ranks) bind(c)
      import
      integer(c_int), intent(out) :: comm, rank, ranks
    end subroutine
    subroutine sum_over_world(values, count) bind(c)
      import
      real(dp), intent(inout) :: values(*)
      integer(c_int), value :: count
    end subroutine
    subroutine leave_world(code) bind(c)
      import
      integer(c_int), value :: code
    end subroutine
  end interface

  integer, parameter :: points = 5, columns = 2, all_rows = 8, levels = all_rows * (points - 1), steps = 2000
  real(dp), parameter :: period = 8 * atan(1d0), density = 1, viscosity = 0.05d0, dt = 1d-3
  real(dp), parameter :: nodes(points) = [-1d0, -sqrt(3d0 / 7), 0d0, sqrt(3d0 / 7), 1d0]
  real(dp), parameter :: weights(points) = [9, 49, 64, 49, 9] / 90d0
  real(dp), parameter :: legendre(points) = [1d0, -3d0 / 7, 3d0 / 8, -3d0 / 7, 1d0]  ! P4 at the nodes
  real(dp), parameter :: along_y(points) = period / all_rows / 2 * weights

  real(dp), allocatable, dimension(:, :, :, :) :: x, y, u, v, fx, fy  ! (r, s, column, row)
  real(dp) :: profile(levels), height(levels), mass(levels)  ! at the distinct y, on every rank
  real(dp) :: slope(points, points), unused(1)
  integer :: comm, rank, ranks, before, rows, step, code, k

  call join_world(comm, rank, ranks)
  before = all_rows * rank / ranks
  rows = all_rows * (rank + 1) / ranks - before
  call make_mesh()
  profile = cos(height)
  call fill_velocity()

  call particles_mesh(comm, 2, points, rows * columns, particles_double, x, y, unused, &
                      [(before * columns + k, k = 1, rows * columns)], code)
  call check()
  call particles_start('solver.yaml', 'runs/solver', particles_overwrite, 0d0, u, v, unused, code)
  call check()
  do step = 1, steps
    call advance_fluid()
    call particles_step(step * dt, u, v, unused, code)
    call check()
    call particles_feedback(fx, fy, unused, code)
    call check()
    if (mod(step, 500) /= 0) cycle
    call particles_checkpoint(code)
    call check()
    if (rank == 0) print '(a, f3.1, a, f8.6)', 't = ', step * dt, ": the wave's amplitude is ", &
      2 * sum(mass * profile * cos(height)) / period
    flush (output_unit)
  end do
  call particles_finish(code)
  call leave_world(code)

contains

  ! The library has printed why, and every rank has the same code.
  subroutine check()
    if (code /= particles_ok) call leave_world(code)
  end subroutine

  ! Of the nodes of a row of the whole mesh.
  function level(row)
    integer, intent(in) :: row
    integer :: level(points), s
    level = [(mod((row - 1) * (points - 1) + s - 1, levels) + 1, s = 1, points)]
  end function

  subroutine make_mesh()
    integer :: row, column, i, j
    allocate (x(points, points, columns, rows), source=0d0)
    allocate (y, u, v, fx, fy, source=x)
    mass = 0
    do row = 1, all_rows
      height(level(row)) = period / all_rows * (row + (nodes - 1) / 2)
      mass(level(row)) = mass(level(row)) + along_y
    end do
    do concurrent (row = 1:rows, column = 1:columns, i = 1:points)
      x(:, i, column, row) = period / columns * (column + (nodes - 1) / 2)
      y(i, :, column, row) = period / all_rows * (before + row + (nodes - 1) / 2)
    end do
    slope = 0
    slope(1, 1) = -5
    slope(points, points) = 5
    do concurrent (i = 1:points, j = 1:points, i /= j)
      slope(i, j) = legendre(i) / legendre(j) / (nodes(i) - nodes(j))
    end do
    slope = 2 * all_rows / period * slope
  end subroutine

  subroutine fill_velocity()
    integer :: row, column, r
    do row = 1, rows
      do column = 1, columns
        do r = 1, points
          u(r, :, column, row) = profile(level(before + row))
        end do
      end do
    end do
  end subroutine

  subroutine advance_fluid()
    real(dp) :: load(levels), shear(points), force(points)
    integer :: row, here(points)
    load = 0
    do row = 1, rows
      here = level(before + row)
      shear = matmul(slope, profile(here))
      force = matmul(weights, sum(fx(:, :, :, row), dim=3)) / (2 * columns)  ! averaged over x
      load(here) = load(here) - viscosity * matmul(along_y * shear, slope) + along_y * force / density
    end do
    call sum_over_world(load, levels)
    profile = profile + dt * load / mass
    call fill_velocity()
  end subroutine
end program
