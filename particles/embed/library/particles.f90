! Particles inside a running flow solver. particles.h says what each call does.
!
! Compile this file with the solver; `particles link --module` prints where it is. The subroutines are
! external, so Fortran 77 calls them without it. A field is an array (r, s, t, element) of the precision that
! `storage` names. `time` is double precision in any case. `code` is 0 on success, and the same on all ranks.
module sem_particles
  use, intrinsic :: iso_c_binding, only: c_double, c_int
  implicit none
  private :: c_double, c_int

  integer(c_int), parameter :: particles_ok = 0, particles_failed = 1, particles_bad_input = 2
  integer(c_int), parameter :: particles_single = 4, particles_double = 8, particles_device = 16
  integer(c_int), parameter :: particles_auto = 0, particles_resume = 1, particles_overwrite = 2

  interface
    subroutine particles_mesh(comm, dim, points, elements, storage, x, y, z, numbers, code)
      import
      integer(c_int), intent(in) :: comm, dim, points, elements, storage, numbers(*)
      type(*), intent(in) :: x(*), y(*), z(*)
      integer(c_int), intent(out) :: code
    end subroutine

    ! tags is (face, element), and partners is (2, face, element).
    subroutine particles_faces(tags, partners, code)
      import
      character(*), intent(in) :: tags(*)
      integer(c_int), intent(in) :: partners(*)
      integer(c_int), intent(out) :: code
    end subroutine

    ! The array is read again at every step, so it must be contiguous and stay where it is.
    subroutine particles_scalar(name, values, code)
      import
      character(*), intent(in) :: name
      type(*), intent(in), target :: values(*)
      integer(c_int), intent(out) :: code
    end subroutine

    subroutine particles_start(config, out, mode, time, u, v, w, code)
      import
      character(*), intent(in) :: config, out
      integer(c_int), intent(in) :: mode
      real(c_double), intent(in) :: time
      type(*), intent(in) :: u(*), v(*), w(*)
      integer(c_int), intent(out) :: code
    end subroutine

    subroutine particles_step(time, u, v, w, code)
      import
      real(c_double), intent(in) :: time
      type(*), intent(in) :: u(*), v(*), w(*)
      integer(c_int), intent(out) :: code
    end subroutine

    subroutine particles_feedback(fx, fy, fz, code)
      import
      type(*) :: fx(*), fy(*), fz(*)
      integer(c_int), intent(out) :: code
    end subroutine

    subroutine particles_volume_fraction(fraction, code)
      import
      type(*) :: fraction(*)
      integer(c_int), intent(out) :: code
    end subroutine

    subroutine particles_checkpoint(code)
      import
      integer(c_int), intent(out) :: code
    end subroutine

    subroutine particles_finish(code)
      import
      integer(c_int), intent(out) :: code
    end subroutine

    subroutine particles_error(text)
      character(*), intent(out) :: text
    end subroutine
  end interface
end module
