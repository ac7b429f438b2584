! Particles inside Neko. UNTRIED: this is written from Neko's sources, for the user interface whose routines take
! a time_state_t, and has never been compiled.
!
! In the user module:
!
!   use particles_neko
!   in user_setup:            user%initialize => neko_particles_start
!                             user%compute => neko_particles_step
!                             user%finalize => neko_particles_finish
!   for two-way coupling:     user%source_term => neko_particles_force, and a "user" source term in the case file
!
! Build with:  makeneko $(particles link --module) particles_neko.f90 user.f90 $(particles link --libs)
!
! The particles are those of particles.yaml, and go to runs/particles. If that folder holds a run already, it goes
! on from the time of the restart: set output.checkpoint_every to Neko's own interval. A face's tag is its zone's
! number; name the periodic directions in particles.yaml. Fields pass through the host's arrays.
module particles_neko
  use neko
  use sem_particles
  implicit none
  private
  public :: neko_particles_start, neko_particles_step, neko_particles_finish, neko_particles_force

contains

  subroutine neko_particles_start(time)
    type(time_state_t), intent(in) :: time
    character(8), allocatable :: tags(:, :)
    integer, allocatable :: partners(:, :, :)
    integer :: zone, i, e, code

    associate (fluid => neko_user_access%case%fluid, msh => neko_user_access%case%msh)
      if (msh%gdim /= 3) call neko_error('particles: the mesh must be 3D')
      call particles_mesh(NEKO_COMM%mpi_val, 3, fluid%Xh%lx, msh%nelv, storage_size(1.0_rp) / 8, fluid%dm_Xh%x, &
                          fluid%dm_Xh%y, fluid%dm_Xh%z, [(msh%offset_el + e, e = 1, msh%nelv)], code)
      call check(code)

      allocate (tags(6, msh%nelv), source='        ')
      allocate (partners(2, 6, msh%nelv), source=0)
      do zone = 1, size(msh%labeled_zones)
        do i = 1, msh%labeled_zones(zone)%size
          associate (face => msh%labeled_zones(zone)%facet_el(i)%x)
            write (tags(face(1), face(2)), '(i0)') zone
          end associate
        end do
      end do
      call particles_faces(tags, partners, code)
      call check(code)

      call bring_velocity_to_host()
      call particles_start('particles.yaml', 'runs/particles', particles_auto, real(time%t, dp), fluid%u%x, &
                           fluid%v%x, fluid%w%x, code)
      call check(code)
    end associate
  end subroutine

  subroutine neko_particles_step(time)
    type(time_state_t), intent(in) :: time
    integer :: code

    call bring_velocity_to_host()
    associate (fluid => neko_user_access%case%fluid)
      call particles_step(real(time%t, dp), fluid%u%x, fluid%v%x, fluid%w%x, code)
    end associate
    call check(code)
  end subroutine

  subroutine neko_particles_finish(time)
    type(time_state_t), intent(in) :: time
    integer :: code

    call particles_finish(code)
    call check(code)
  end subroutine

  ! Overwrites the source, which is an acceleration. Call it first in a source term of your own.
  subroutine neko_particles_force(scheme_name, rhs, time)
    character(*), intent(in) :: scheme_name
    type(field_list_t), intent(inout) :: rhs
    type(time_state_t), intent(in) :: time
    type(field_t), pointer :: f
    integer :: k, code

    if (scheme_name /= 'fluid') return
    call particles_feedback(rhs%items(1)%ptr%x, rhs%items(2)%ptr%x, rhs%items(3)%ptr%x, code)
    call check(code)
    do k = 1, 3
      f => rhs%items(k)%ptr
      f%x = f%x / neko_user_access%case%fluid%rho%x
      if (NEKO_BCKND_DEVICE == 1) call device_memcpy(f%x, f%x_d, f%size(), HOST_TO_DEVICE, sync=.true.)
    end do
  end subroutine

  subroutine bring_velocity_to_host()
    if (NEKO_BCKND_DEVICE /= 1) return
    associate (fluid => neko_user_access%case%fluid)
      call device_memcpy(fluid%u%x, fluid%u%x_d, fluid%u%size(), DEVICE_TO_HOST, sync=.false.)
      call device_memcpy(fluid%v%x, fluid%v%x_d, fluid%v%size(), DEVICE_TO_HOST, sync=.false.)
      call device_memcpy(fluid%w%x, fluid%w%x_d, fluid%w%size(), DEVICE_TO_HOST, sync=.true.)
    end associate
  end subroutine

  ! The library has printed why, and every rank has the same code.
  subroutine check(code)
    integer, intent(in) :: code
    if (code /= particles_ok) call neko_error('particles: stopped')
  end subroutine
end module
