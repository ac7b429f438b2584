c     Particles inside Nek5000. In the case's .usr:
c
c       above the first subroutine:  include 'particles_nek.f'
c       in userchk:                  call nek_particles(1)
c
c     For two-way coupling make that 2, and add
c
c       at the end of userf:   call nek_particles_force(ix,iy,iz,eg)
c
c     Build with:  USR_LFLAGS="$(particles link --libs)" makenek CASE
c
c     The particles are those of particles.yaml, and go to runs/CASE.
c     They are checkpointed whenever Nek writes its fields. If runs/CASE
c     holds a run already, it goes on from the time of Nek's restart.
c-----------------------------------------------------------------------
      subroutine nek_particles(ways)

      include 'SIZE'
      include 'TOTAL'

      integer ways, code, n
      real force(lx1*ly1*lz1*lelv,3)
      integer offered, taken
      logical started, fresh
      common /semp_force/ force, offered, taken
      real*8 now
      save started, fresh
      data started, fresh /.false., .false./

      if (ways .ne. 1 .and. ways .ne. 2)
     $   call nek_particles_stop('nek_particles takes 1 or 2')

      if (.not. started) then
         call nek_particles_start
         started = .true.
      else
         if (iglmax(taken,1) .lt. offered)
     $      call nek_particles_stop('userf lacks nek_particles_force')
         now = time
         call particles_step(now, vx, vy, vz, code)
         call nek_particles_check(code)
         if (lastep .eq. 1) then
            call particles_finish(code)
            started = .false.
         elseif (ifoutfld) then
            call particles_checkpoint(code)
         endif
         call nek_particles_check(code)
      endif

      if (ways .eq. 2 .and. started) then
         call particles_feedback(force(1,1),force(1,2),force(1,3),code)
         call nek_particles_check(code)
         offered = 1
c        While Nek raises its order in time, it passes on less than half
c        of a force that has just set in. So new particles' first push
c        is held back, and made up in the next step.
         n = 3*lx1*ly1*lz1*lelv
         if (istep .eq. 0) fresh = glamax(force, n) .eq. 0
         if (fresh .and. istep .eq. 1) call rzero(force, n)
         if (fresh .and. istep .eq. 2) call cmult(force, 2., n)
      endif

      return
      end
c-----------------------------------------------------------------------
      subroutine nek_particles_force(ix,iy,iz,eg)
c     Adds the particles' push to ffx, ffy and ffz, which are
c     accelerations.

      include 'SIZE'
      include 'TOTAL'
      include 'NEKUSE'

      integer ix, iy, iz, eg, e
      real force(lx1,ly1,lz1,lelv,3)
      integer offered, taken
      common /semp_force/ force, offered, taken

      if (offered .eq. 0)
     $   call nek_particles_stop('userchk lacks nek_particles(2)')
      e = gllel(eg)
      ffx = ffx + force(ix,iy,iz,e,1) / vtrans(ix,iy,iz,e,1)
      ffy = ffy + force(ix,iy,iz,e,2) / vtrans(ix,iy,iz,e,1)
      ffz = ffz + force(ix,iy,iz,e,3) / vtrans(ix,iy,iz,e,1)
      taken = 1

      return
      end
c-----------------------------------------------------------------------
      subroutine nek_particles_start

      include 'SIZE'
      include 'TOTAL'

      integer mid, mp, nekcomm, nekgroup, nekreal, code, k
      common /nekmpi/ mid, mp, nekcomm, nekgroup, nekreal
      character*8 name
      real*8 now

      if (ifaxis) call nek_particles_stop('ifaxis is not supported')
      if (ifmvbd) call nek_particles_stop('the mesh must not move')

      call particles_mesh(nekcomm, ldim, lx1, nelv, wdsize,
     $                    xm1, ym1, zm1, lglel, code)
      call nek_particles_check(code)
      call nek_particles_faces

      if (ifheat) call particles_scalar('temperature', t, code)
      call nek_particles_check(code)
      do k = 1, npscal
         write(name, '(a,i0)') 'scalar', k
         call particles_scalar(name, t(1,1,1,1,k+1), code)
         call nek_particles_check(code)
      enddo

      now = time
      call particles_start('particles.yaml', 'runs/' // session, 0,
     $                     now, vx, vy, vz, code)
      call nek_particles_check(code)

      return
      end
c-----------------------------------------------------------------------
      subroutine nek_particles_faces
c     Passes the velocity's boundary codes and periodic pairs, with the
c     faces in the order r-, r+, s-, s+, t-, t+.

      include 'SIZE'
      include 'TOTAL'

      character*3 tags(2*ldim,lelv)
      integer partners(2,2*ldim,lelv), e, f, side, code
      real*8 excess
      save tags, partners

      excess = 0
      do e = 1, nelv
      do f = 1, 2*ldim
         tags(f,e) = cbc(eface(f),e,1)
         if (tags(f,e) .eq. 'E  ') tags(f,e) = '   '
         if (tags(f,e) .eq. 'p  ') tags(f,e) = 'P  '
         side = 0
         if (tags(f,e) .eq. 'P  ') side = nint(bc(2,eface(f),e,1))
         if (side .ge. 1 .and. side .le. 2*ldim) then
            partners(1,f,e) = nint(bc(1,eface(f),e,1))
            partners(2,f,e) = eface1(side)
            excess = excess + partners(1,f,e) - lglel(e)
         endif
      enddo
      enddo

c     Records that do not pair up are of the mesh before refinement.
      if (glsum(excess,1) .ne. 0) call izero(partners, 4*ldim*nelv)

      call particles_faces(tags, partners, code)
      call nek_particles_check(code)

      return
      end
c-----------------------------------------------------------------------
      subroutine nek_particles_check(code)
c     The library has printed why, and every rank has the same code.

      integer code

      if (code .ne. 0) call exitt

      return
      end
c-----------------------------------------------------------------------
      subroutine nek_particles_stop(why)

      include 'SIZE'

      character*(*) why

      if (nid .eq. 0) write(6,'(2a)') 'particles: error: ', why
      call exitt

      return
      end
c-----------------------------------------------------------------------
